"""A flux at many fitted points, from tables of the model that are checked against the model."""

import copy

import numpy as np

from ...compiled import Array
from ...fitting.solver.solver import Solver
from ...likelihood.methods import METHODS
from ..observed.fitter import ObservedFitter
from ..replicates.arms import NCHECKED

# Tables serve if they give the checked fluxes to within this share, or this share of the usual one.
_AGREEMENT = 3e-3
# So many points are evaluated at a time, since each returns the means of all bins.
_CHUNK = 256


def solver_fluxes(solver: Solver, counts: Array, points: Array) -> Array:
    """Return a solver's flux at each row of points. The counts do not matter."""
    still = copy.copy(solver)
    still.rules = solver.rules._replace(max_evaluations=0)
    chunks = np.split(points, range(_CHUNK, len(points), _CHUNK))
    return np.concatenate([still.fit(np.tile(counts, (len(c), 1)), c).flux for c in chunks])


def fluxes_at(fitter: ObservedFitter, values: Array, exact: bool) -> Array:
    """Return the flux of a fitter's model for each row of values, which start with its own."""
    model = fitter.inputs.model
    values = values[:, : len(model.names)]

    def true(rows: Array) -> Array:
        return np.array([model.at(row)[-1] for row in rows])

    solver = fitter.solver(METHODS["fixed"], model, exact)
    if exact:
        return true(values)
    fluxes = solver_fluxes(solver, fitter.inputs.spectrum.counts, values)
    first = np.arange(min(NCHECKED, len(values)))
    rows = np.unique(np.r_[first, fluxes.argmin(), fluxes.argmax()])
    floor = _AGREEMENT * np.median(np.abs(fluxes))
    agree = np.allclose(fluxes[rows], true(values[rows]), rtol=_AGREEMENT, atol=floor)
    return fluxes if agree else true(values)
