"""Noticing counts that would enter a fit twice, as if they were independent."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from sherpa.astro.data import DataPHA

from ...compiled import Array
from .keywords import Part

# Spectra with fewer counts can be equal by chance.
_TELLING_COUNTS = 20


def _telling_backgrounds(data: DataPHA) -> dict[Any, Array]:
    counts = {key: data.get_background(key).counts for key in data.background_ids}
    return {key: own for key, own in counts.items() if np.sum(own) > _TELLING_COUNTS}


def repeats_within(source: Part) -> list[str]:
    """Notice a background that repeats the source or others, as a grating's BACKFILE can."""
    data, name = source.data, str(source)
    counts = _telling_backgrounds(data)
    for key, own in counts.items():
        # Counts that are level all along are made up, and equal without being the same events.
        if np.array_equal(own, data.counts) and np.ptp(own) > 0:
            return [
                f"The background of {name} holds the very same counts as its source region, so "
                "the two are not independent. Load the background's own file with "
                f"{source.command('load_bkg', 'file', f'bkg_id={key!r}')}."
            ]
        others = [other for other in counts if other != key]
        for parts in (*combinations(others, 1), *combinations(others, 2)):
            if np.array_equal(own, sum(counts[other] for other in parts)):
                return [
                    f"Background {key} of {name} holds the same counts as "
                    f"{' + '.join(map(str, parts))}. All are used as if independent, which makes "
                    f"the errors too small. Remove it with {source.command('get_data')}"
                    f".delete_background({key!r})."
                ]
    return []


def repeats_between(datasets: Sequence[tuple[Any, DataPHA, Array]]) -> list[str]:
    """Notice data sets, each given as id, data and fitted channels, that share a background."""
    sharing: dict[bytes, list[tuple[Any, DataPHA, Array]]] = {}
    for dataset in datasets if len(datasets) > 1 else ():
        backgrounds = _telling_backgrounds(dataset[1]).values()
        for counts in {np.asarray(own, dtype=float).tobytes() for own in backgrounds}:
            sharing.setdefault(counts, []).append(dataset)
    notes = []
    for group in sharing.values():
        labels, spectra, channels = zip(*group, strict=True)
        # A spectrum loaded twice, to fit it in two ways, is plain to the user.
        copies = all(np.array_equal(data.counts, spectra[0].counts) for data in spectra)
        if not copies and np.bincount(np.concatenate(channels)).max() > 1:
            notes.append(
                f"Data sets {', '.join(map(str, labels))} share one background spectrum. A fit of "
                "them together takes each copy as independent, which makes the errors too small. "
                "Fit them one at a time, or give each a background of its own."
            )
    return notes
