"""Whether the data fit as well far outside a fit's errors, which only describe one minimum."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...likelihood.methods import Method
from .confined import lowest_beyond
from .fitter import BestFit, ObservedFitter

# An error is half of an interval, so that interval ends within two errors. This is well beyond.
_FAR = 3.0
# A far value counts if a 90% interval would hold it. That is chi-squared's rise, or about what
# simulations give for a position or a staircase, whose many narrow dips can fit the noise.
_RISE, _DIP_RISE = 2.71, 5.0
# Two fits are one if their counts differ by less than this in chi-squared, as when two components
# of a kind swap their names.
_SAME_COUNTS = 0.01
_SECOND_SOLUTION = (
    "The data allow a second solution: {}. The errors describe the first alone. Use measure for "
    "intervals that cover both, or limit the parameter."
)
_SHOULDER = (
    "The data allow a value three errors from the fit: {}. The error only describes the bottom of "
    "a shallow profile. Use measure for an interval."
)


class OtherSolution(NamedTuple):
    """A value of a shape, far outside its error, at which the profile has hardly risen.

    On a ``shoulder`` the profile only rises from there on, and has no minimum of its own.
    """

    shoulder: bool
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
        name = model.names[j]
        for side in (-1, 1):
            far = fit.values[name] + side * _FAR * fit.errors[name]
            if not (other := lowest_beyond(solver, model, counts, fit.point, j, side, far)):
                continue
            rise, value = float(other.statistic[0]) - lowest, float(other.values[0, j])
            most = _DIP_RISE if solver.has_dips(j) else _RISE
            change = ((other.fitted[0] - fit.fitted) ** 2 / variance).sum()
            if rise < most and change > _SAME_COUNTS:
                yield OtherSolution(value == far, rise, name, value)


def _contrast(fit: BestFit, other: OtherSolution) -> str:
    value, error = fit.values[other.name], fit.errors[other.name]
    digits = max(3, math.ceil(math.log10(1 + abs(value) / error)) + 1)
    return (
        f"{other.name} = {value:.{digits}g} +/- {error:.2g}, but at {other.value:.{digits}g} its "
        f"statistic differs by {other.rise:+.1f}"
    )


def _with_like_methods(contrast: str, *methods: str) -> str:
    return f"{contrast} (likewise for {', '.join(methods)})" if methods else contrast


def other_solution_notes(fitter: ObservedFitter, fits: Mapping[Method, BestFit]) -> list[str]:
    """Name the lowest other minimum of each fit that has one, or else its lowest shoulder."""
    found: dict[str, dict[str, list[str]]] = {_SECOND_SOLUTION: {}, _SHOULDER: {}}
    for method, fit in fits.items():
        if other := min(other_solutions(fitter, method, fit), default=None):
            cases = found[_SHOULDER if other.shoulder else _SECOND_SOLUTION]
            if other.name in cases:
                cases[other.name].append(method.name)
            else:
                cases[other.name] = [f"{method.name} fits {_contrast(fit, other)}"]
    return [
        note.format("; ".join(_with_like_methods(*case) for case in cases.values()))
        for note, cases in found.items()
        if cases
    ]
