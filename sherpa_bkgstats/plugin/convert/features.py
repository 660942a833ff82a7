"""What the names of XSPEC's parameters tell of its lines, edges and breaks.

A grid is made by probing, and a feature that starts faint, broad or outside the band hides from it.
"""

import math
from collections.abc import Iterator

import numpy as np
from sherpa.astro import hc
from sherpa.models import Model

from ...compiled import Array
from ...fitting.model import Feature
from ..stats.models import components

_POSITIONS = ("LineE", "edgeE", "E0", "cutoffE", "BreakE")
# A position is first tried at energies this far apart in their logarithm.
_SPACING = 0.1
# Some responses begin at zero. No feature is tried below this share of their last energy.
_LOWEST = 1e-4


def features_of(model: Model, grid: tuple[Array, ...]) -> Iterator[Feature]:
    """Yield the features of free energy in a model, with XSPEC's default depths and widths."""
    for part in components(model):
        if type(part).__module__ != "sherpa.astro.xspec":
            continue
        free = {par.name: par for par in part.pars if not par.frozen and par.name != "norm"}
        position = next((free.pop(name) for name in _POSITIONS if name in free), None)
        if position is None or position.units != "keV":
            continue
        energies = np.array(grid) if grid[0][0] <= grid[0][-1] else hc / np.array(grid)
        low, high = max(energies.min(), _LOWEST * energies.max()), energies.max()
        tried = np.geomspace(low, high, 2 + int(math.log(high / low) / _SPACING))
        redshift = part.redshift.val if hasattr(part, "redshift") else 0.0
        defaults = {par.name: par.val for par in type(part)().pars}
        typical = {p.fullname: float(np.clip(defaults[n], p.min, p.max)) for n, p in free.items()}
        yield Feature(position.fullname, (1 + redshift) * tried, typical)
