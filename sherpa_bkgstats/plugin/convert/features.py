"""What the names of a model's parameters tell of its lines, edges and breaks.

A grid is made by probing, and a feature that starts faint, broad or outside the band hides from it.
"""

import math
from collections.abc import Iterator

import numpy as np
from sherpa.astro import hc
from sherpa.models import Model, Parameter

from ...compiled import Array
from ...fitting.model import Feature
from ..stats.models import components
from .defaults import is_xspec, xspec_defaults

# XSPEC's positions are in keV or in Angstrom. Those of Sherpa's models are in the grid's own unit.
_XSPEC_POSITIONS = ("linee", "edgee", "edge", "energy", "e0", "cutoffe", "breake")
_SHERPA_POSITIONS = ("pos", "eb", "thresh", "xcut")
# A position is first tried at energies this far apart in their logarithm.
_SPACING = 0.1
# Some responses begin at zero. No feature is tried below this share of their last energy.
_LOWEST = 1e-4
# Sherpa's default widths would fill the band, so its lines get this share of a usual position,
# which is at an energy this many times below the grid's highest.
_NARROW, _BELOW_TOP = 0.03, 3.0


def _energies(grid: tuple[Array, ...]) -> Array:
    """Return energies that cover a grid."""
    ends = np.array([np.min(grid), np.max(grid)])
    low, high = hc / ends[::-1] if in_wavelength(grid) else ends
    low = max(low, _LOWEST * high)
    return np.geomspace(low, high, 2 + int(math.log(high / low) / _SPACING))


def in_wavelength(grid: tuple[Array, ...]) -> bool:
    """Tell whether a grid is in Angstrom, which Sherpa lists from the longest down."""
    return bool(grid[0][0] > grid[0][-1])


def energy_bins(grid: tuple[Array, ...]) -> Array:
    """Return a row of two rising energies for each bin of a grid."""
    bins = np.transpose(grid).astype(float)
    return np.sort(hc / bins if in_wavelength(grid) else bins)


def _xspec_feature(part: Model, position: Parameter, grid: tuple[Array, ...]) -> Feature:
    energies = _energies(grid) * (1 + (part.redshift.val if hasattr(part, "redshift") else 0.0))
    places = hc / energies[::-1] if position.units == "A" else energies
    return _feature(part, position, places, xspec_defaults(part))


def _sherpa_feature(part: Model, position: Parameter, grid: tuple[Array, ...]) -> Feature:
    energies = _energies(grid)
    places = hc / energies[::-1] if in_wavelength(grid) else energies
    usual = energies[-1] / _BELOW_TOP
    width = _NARROW * (hc / usual if in_wavelength(grid) else usual)
    # The optical models give their widths a unit, km/s, and those are narrow enough.
    widths = [par.name for par in part.pars if par.name.startswith("fwhm") and not par.units]
    return _feature(part, position, places, dict.fromkeys(widths, width))


def _feature(part: Model, position: Parameter, places: Array, usual: dict[str, float]) -> Feature:
    free = [p for p in part.pars if not p.frozen and p is not position and p.name in usual]
    typical = {p.fullname: float(np.clip(usual[p.name], p.min, p.max)) for p in free}
    return Feature(position.fullname, places, typical)


def features_of(model: Model, grid: tuple[Array, ...]) -> Iterator[Feature]:
    """Yield the features of free position in a model, with depths and widths at which they show."""
    for part in components(model):
        of_xspec = is_xspec(part)
        names = _XSPEC_POSITIONS if of_xspec else _SHERPA_POSITIONS
        for par in part.pars:
            # A table model may use such a name too, but it states no unit and has no defaults.
            if not par.frozen and par.name.lower() in names and (par.units or not of_xspec):
                yield (_xspec_feature if of_xspec else _sherpa_feature)(part, par, grid)
