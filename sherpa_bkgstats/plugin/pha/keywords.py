"""What one PHA spectrum's OGIP keywords and columns mean for a fit."""

from typing import Any

import numpy as np
from sherpa.astro.data import DataPHA

from ...compiled import Array
from ...errors import BkgStatsError
from ...likelihood.spectrum import as_whole_counts
from .disk import column_on_file

# OGIP's QUALITY 2 is "dubious"; grouping tools give it to a last group that falls short.
_USABLE_QUALITY = (0, 2)


def keyword(data: DataPHA, name: str) -> Any:
    """Return a header value, or None."""
    return (data.header or {}).get(name)


def exposure(data: DataPHA, what: str) -> float | None:
    """Return EXPOSURE, or None where it is missing."""
    if data.exposure is not None and not 0 < data.exposure < np.inf:
        raise BkgStatsError(
            f"The EXPOSURE of {what} is {data.exposure}. Give the true one with set_exposure."
        )
    return data.exposure


def channel_scale(data: DataPHA, name: str, what: str) -> Array:
    """Return BACKSCAL or AREASCAL for each channel; NaN marks a channel with no valid value."""
    value = getattr(data, name.lower())
    scale = np.array(1.0 if value is None else value, dtype=float)
    if scale.ndim == 0 and not 0 < scale < np.inf:
        raise BkgStatsError(
            f"The {name} of {what} is {scale}. Give the true one with set_{name.lower()}."
        )
    if scale.ndim == 0:
        return np.full(data.channel.size, scale)
    if scale.shape != data.channel.shape:
        raise BkgStatsError(
            f"The {name} of {what} has {scale.size} values for {data.channel.size} channels. "
            f"Correct it with set_{name.lower()}."
        )
    invalid = ~((scale > 0) & np.isfinite(scale))
    # Many Sherpa commands turn a zero into 1, in place.
    if (scale == 1).any() and (stored := column_on_file(data, name)) is not None:
        invalid |= (stored <= 0) & (scale == 1)
    return np.where(invalid, np.nan, scale)


def flagged(data: DataPHA) -> Array:
    """Mark channels with any QUALITY flag."""
    return np.zeros(data.channel.size, bool) if data.quality is None else data.quality != 0


def bad(data: DataPHA) -> Array:
    """Mark channels whose QUALITY says that their counts cannot be used."""
    return flagged(data) & ~np.isin(data.quality, _USABLE_QUALITY)


def gaussian_variance(background: DataPHA) -> Array | None:
    """Return a Gaussian background's variance, zero where unknown; None for Poisson counts."""
    counts = np.asarray(background.counts, dtype=float)
    finite = np.isfinite(counts)
    whole = as_whole_counts(counts[finite]) is not None
    errors = background.staterror
    declared = str(keyword(background, "POISSERR")).upper()
    if whole and declared in ("TRUE", "T", "1"):
        return None
    if errors is None and (not whole or declared in ("FALSE", "F", "0")):
        errors = column_on_file(background, "STAT_ERR")
    if not whole:
        return np.zeros(counts.size) if errors is None else np.asarray(errors, dtype=float) ** 2
    filled = finite & (counts > 0)
    if errors is None or not filled.any() or not np.any(errors):
        return None
    # Whole counts are Poisson if their errors lie between sqrt(N) and Gehrels's (1986) value.
    n, error = counts[filled], np.asarray(errors, dtype=float)[filled]
    poisson = (error > 0.9 * np.sqrt(n)) & (error < 1.1 * (1 + np.sqrt(n + 0.75)))
    return None if poisson.mean() > 0.9 else np.asarray(errors, dtype=float) ** 2
