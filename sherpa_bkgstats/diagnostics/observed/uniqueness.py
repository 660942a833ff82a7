"""Whether the data fit as well far outside a fit's errors, which only describe one minimum."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...likelihood.methods import Method
from .fitter import BestFit, ObservedFitter

# An error is half of an interval, so that interval ends within two errors. This is well beyond.
_FAR = 3.0
# Two fits are one if their counts differ by less than this in chi-squared, as when two components
# of a kind swap their names.
_SAME_COUNTS = 0.01


class OtherSolution(NamedTuple):
    """A value of a shape, far outside its error, at which the profile has risen by less than 1."""

    rise: float
    name: str
    value: float


def other_solutions(
    fitter: ObservedFitter, method: Method, fit: BestFit
) -> Iterator[OtherSolution]:
    """Search beyond the error of each shape, on both sides."""
    model, counts = fitter.inputs.model_for(method), fitter.inputs.spectrum.counts
    solver = fitter.solver(method, model, exact=False, around=fit)
    variance = np.fmax(fitter.inputs.spectrum.region_variance, fit.fitted) + 1e-12
    lowest = solver.evaluate(counts, fit.point)[0]
    for j in np.flatnonzero(solver.free_shapes).tolist():
        name, start = model.names[j], fit.point
        best, far = fit.values[name], _FAR * fit.errors[name]
        for low, high in (solver.rules.lower[j], best - far), (best + far, solver.rules.upper[j]):
            if math.isnan(far) or low >= high:
                continue
            start[j] = np.clip(best, low, high)
            other = solver.of(model.limited(j, low, high)).fit(counts, start)
            rise = float(other.statistic[0]) - lowest
            if rise < 1 and ((other.fitted[0] - fit.fitted) ** 2 / variance).sum() > _SAME_COUNTS:
                yield OtherSolution(rise, name, float(other.values[0, j]))


def other_solution_notes(fitter: ObservedFitter, fits: Mapping[Method, BestFit]) -> list[str]:
    """Name the lowest other solution of each fit that has one."""
    found = [
        f"{method.name} fits {other.name} = {fit.values[other.name]:.3g} +/- "
        f"{fit.errors[other.name]:.2g}, but at {other.value:.3g} its statistic differs by "
        f"{other.rise:+.1f}"
        for method, fit in fits.items()
        if (other := min(other_solutions(fitter, method, fit), default=None))
    ]
    note = (
        f"The data allow a second solution: {'; '.join(found)}. The errors describe the first "
        "alone. Use measure for intervals that cover both, or limit the parameter."
    )
    return [note] if found else []
