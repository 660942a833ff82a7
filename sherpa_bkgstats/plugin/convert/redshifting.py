"""XSPEC's absorbers at a free redshift, from one table of the cross section in the rest frame.

They take milliseconds for each new redshift, and their edges move from bin to bin in jumps that no
table in the redshift can follow. But each bin only gets the mean of the cross sections at its ends.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import starmap

import numpy as np
from sherpa.models import Model, Parameter

from ...compiled import Array
from ...fitting.decomposition.absorption import probed_slope, same_transmission
from ..patches.parameters import compiled_call, linked_values
from .guarding import FAILURES
from .links import is_fixed

# The first parameter of each is its column, and the last its redshift.
_ABSORBERS = ("xszphabs", "xszvphabs", "xszvfeabs", "xsztbabs", "xstbgas", "xstbvarabs")
# This one has a covering fraction between the two.
_PARTIAL = "xszpcfabs"
# At one of these columns, any energy has an optical depth that single precision gives well.
_COLUMNS = (1e-4, 1e-2, 1.0, 1e2, 1e4)
# The table begins at this energy in keV, with steps of this share of the energy.
_LOWEST, _FIRST_STEP = 1e-4, 4e-3
# A step is halved while its middle is off by this share, down to the second share of its energy.
_BEND, _LAST_STEP = 4e-6, 1e-6
# The cross section at an energy is that of a bin which reaches this share to each side.
_HALF_BIN = 1e-7
# XSPEC must confirm the result at so many redshifts.
_TESTS = 6


def _tabulate(cross_section: Callable[[Array], Array], highest: float) -> tuple[Array, Array]:
    """Return energies, and values that straight lines join: the cross section times their cube."""
    energies = np.exp(np.arange(np.log(_LOWEST), np.log(highest) + _FIRST_STEP, _FIRST_STEP))
    values, pending = cross_section(energies) * energies**3, np.arange(energies.size - 1)
    while pending.size:
        middles = (energies[pending] + energies[pending + 1]) / 2
        found = cross_section(middles) * middles**3
        off = np.abs(found - (values[pending] + values[pending + 1]) / 2) > _BEND * np.abs(found)
        off &= middles - energies[pending] > _LAST_STEP * middles
        energies, values = np.insert([energies, values], pending + 1, [middles, found], axis=1)
        lower_halves = (pending + np.arange(pending.size))[off]
        pending = np.c_[lower_halves, lower_halves + 1].ravel()
    return energies, values


def redshifted_absorber(
    model: Model, parameters: Sequence[Parameter], grid: tuple[Array, ...], used: Array
) -> Callable[[tuple[float, ...]], Array] | None:
    """Return a quick function for the ``used`` bins, if the model is such and XSPEC confirms it."""
    kind = getattr(model, "type", "")
    if kind not in (*_ABSORBERS, _PARTIAL) or len(grid) != 2:
        return None
    column, *others, redshift = model.pars
    partial, (lo, hi) = kind == _PARTIAL, grid
    if is_fixed(redshift) or not (partial or all(map(is_fixed, others))):
        return None
    present = [par.val for par in others]
    covering = [1.0] if partial else present
    ends, places = np.unique([lo[used], hi[used]], return_inverse=True)
    lower, upper = places.reshape(2, -1)

    def cross_section(energies: Array) -> Array:
        edges = np.outer(energies, [1 - _HALF_BIN, 1 + _HALF_BIN]).ravel()
        calls = (compiled_call(model, [x, *covering, 0], edges[:-1], edges[1:]) for x in _COLUMNS)
        return -probed_slope((x, found[::2]) for x, found in zip(_COLUMNS, calls, strict=True))

    energies, values = _tabulate(cross_section, ends[-1] * (1 + redshift.hard_max))

    def transmission(pars: Sequence[float]) -> Array:
        shifted = np.maximum(ends * (1 + pars[-1]), _LOWEST)
        at_ends = np.interp(shifted, energies, values) / (shifted * shifted * shifted)
        passed = np.exp(-pars[0] / 2 * (at_ends[lower] + at_ends[upper]))
        return pars[1] * passed + (1 - pars[1]) if partial else passed

    def is_confirmed(k: int, z: float) -> bool:
        pars = [(column.val, 1.0, 100.0)[k % 3], *(present if k % 2 else covering), z]
        return same_transmission(transmission(pars), compiled_call(model, pars, lo, hi)[used])

    def shortcut(point: tuple[float, ...]) -> Array:
        with suppress(*FAILURES):  # A link may lead beyond a limit.
            return transmission(linked(point))
        return np.full(used.size, np.nan)

    linked, lowest = linked_values(model, parameters), max(redshift.min, min(redshift.val, 0.0))
    tested = np.random.default_rng(0).uniform(lowest, redshift.max, _TESTS)
    with suppress(*FAILURES):  # A model that fails on this grid is reported later.
        return shortcut if all(starmap(is_confirmed, enumerate(tested))) else None
    return None
