"""What one PHA spectrum's OGIP keywords and columns mean for a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sherpa.astro.data import DataPHA

from ...compiled import Array
from ...errors import BkgStatsError
from .disk import column_on_file

# OGIP's QUALITY 2 is "dubious"; grouping tools give it to a last group that falls short.
_USABLE_QUALITY = (0, 2)


@dataclass(frozen=True)
class Part:
    """A data set's source spectrum, or one of its backgrounds, with the words that name it."""

    data: DataPHA
    id: Any
    bkg_id: Any = None

    def __str__(self) -> str:
        return f"{'' if self.bkg_id is None else 'the background of '}data set {self.id}"

    def command(self, name: str, *arguments: str) -> str:
        """Return a call of a Sherpa command on this spectrum, for a message to advise."""
        background = [] if self.bkg_id is None else [f"bkg_id={self.bkg_id!r}"]
        return f"{name}({', '.join([repr(self.id), *arguments, *background])})"


def keyword(data: DataPHA, name: str) -> Any:
    """Return a header value, or None."""
    return (data.header or {}).get(name)


def is_net(data: DataPHA) -> bool:
    """Tell whether the file's background is already subtracted."""
    return str(keyword(data, "HDUCLAS2")).strip().upper() == "NET"


def exposure(part: Part) -> float | None:
    """Return EXPOSURE, or None where it is missing."""
    value = part.data.exposure
    if value is not None and not 0 < value < np.inf:
        raise BkgStatsError(
            f"The EXPOSURE of {part} is {value}. Give the true one with "
            f"{part.command('set_exposure', 'seconds')}."
        )
    return value


def channel_scale(part: Part, name: str) -> Array:
    """Return BACKSCAL or AREASCAL for each channel; NaN marks a channel with no valid value."""
    data, cure = part.data, part.command(f"set_{name.lower()}", "value")
    value = getattr(data, name.lower())
    scale = np.array(1.0 if value is None else value, dtype=float)
    if scale.ndim == 0 and not 0 < scale < np.inf:
        raise BkgStatsError(f"The {name} of {part} is {scale}. Give the true one with {cure}.")
    if scale.ndim == 0:
        return np.full(data.channel.size, scale)
    if scale.shape != data.channel.shape:
        raise BkgStatsError(
            f"The {name} of {part} has {scale.size} values for {data.channel.size} channels. "
            f"Correct it with {cure}."
        )
    invalid = ~((scale > 0) & np.isfinite(scale))
    # Many Sherpa commands turn a zero into 1, in place.
    stored = column_on_file(data, name)
    if stored is not None and np.allclose(stored[stored > 0], scale[stored > 0]):
        invalid |= (stored <= 0) & (scale == 1)
    return np.where(invalid, np.nan, scale)


def flagged(data: DataPHA) -> Array:
    """Mark channels with any QUALITY flag."""
    return np.zeros(data.channel.size, bool) if data.quality is None else data.quality != 0


def bad(data: DataPHA) -> Array:
    """Mark channels whose QUALITY says that their counts cannot be used."""
    return flagged(data) & ~np.isin(data.quality, _USABLE_QUALITY)


def doubtful(data: DataPHA) -> Array:
    """Mark flagged channels, but not those of a short group once the grouping is switched off."""
    return bad(data) if data.grouping is not None and not data.grouped else flagged(data)
