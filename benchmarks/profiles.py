"""The errors of `compare` and the intervals of `measure`, against profiles with many starts."""

import argparse
import math
from dataclasses import replace
from functools import partial
from itertools import product

import absorbed
import minima
import numpy as np
from spectra import fitter_of, print_table, quiet

import sherpa_bkgstats as bs
from sherpa_bkgstats.likelihood.methods import METHODS

MODELS = absorbed.USUAL_MODELS | minima.MODELS
NSTARTS, NHALVINGS = 24, 7
# An interval's end is tested at these multiples of its distance, and may be too high by this much.
BEYOND, ALLOWED = np.array([1, 1.3, 2, 4]), 0.15
# The walk's distances from the best fit: in a shape's own scale, and in an amplitude's logarithm.
SHAPE_STEPS = 0.01 * np.cumsum(1.12 ** np.arange(150))
LOG_STEPS = np.cumsum(np.clip(0.03 * 1.15 ** np.arange(-10, 70), 0.03, 1.5))


def walk(solver, model_at, counts, fit, values, rng) -> float:
    """Return where a profile has first risen by 1 along some values; infinity if it never has."""
    ceiling, inside, near = fit.statistic + 1, values[0], fit.point

    def is_inside(value: float) -> bool:
        nonlocal inside, near
        holding = solver.of(model_at(value))
        fits = holding.fit(np.tile(counts, (2, 1)), np.array([near, fit.point]))
        lowest = fits.statistic.min(), fits.values[fits.statistic.argmin()]
        if not lowest[0] < ceiling:
            lowest = minima.lowest_descent(holding, counts, fit.point, NSTARTS, rng)
        inside, near = (value, lowest[1]) if lowest[0] < ceiling else (inside, near)
        return inside == value

    outside = next((value for value in values[1:] if not is_inside(value)), math.inf)
    for _ in range(NHALVINGS * (outside < math.inf)):
        middle = (inside + outside) / 2
        outside = outside if is_inside(middle) else middle
    return (inside + outside) / 2


def held(model, name: str, value: float):
    """Return a model with a parameter, or the flux, held at a value or as near as it may go."""
    if name == "flux":
        return replace(model, flux=value)
    j = model.index(name)
    return model.held(j, np.clip(value, model.lower[j], model.upper[j]))


def walked_error(fitter, method, fit, name: str, rng) -> float:
    """Return the error of a parameter, or of the flux, as docs/solver.md defines it."""
    model, counts = fitter.inputs.model_for(method), fitter.inputs.spectrum.counts
    solver, scale = fitter.solver(method, model, False, fit), None
    if name == "flux":
        best, limits = fit.flux, (0, 1e30)
    else:
        j, best = model.index(name), fit.values[name]
        limits = model.lower[j], model.upper[j]
        if j not in solver.emulator.amplitudes or solver.emulator.amplitudes[j].base:
            scale = solver.natural_scale(j, best)
    if not limits[0] < best < limits[1]:
        return math.nan
    ends = []
    for side, limit in zip((-1, 1), limits, strict=True):
        values = best + side * scale * SHAPE_STEPS if scale else best * np.exp(side * LOG_STEPS)
        values = np.r_[best, values[side * (limit - values) > 0], limit]
        ends.append(abs(walk(solver, partial(held, model, name), counts, fit, values, rng) - best))
    if max(ends) < math.inf:
        return sum(ends) / 2
    return min(ends) if abs(limits[np.argmax(ends)] - best) <= min(ends) < math.inf else math.nan


def drawn(name: str, args, rng, methods=("joint", "wstat")):
    """Yield the sessions of a model, each with its method."""
    for counts, response, method in product(args.counts, args.responses, methods):
        yield absorbed.spectrum(MODELS[name](), counts, response, rng.integers(2**32)), method


def shortfalls(session, method: str, rng):
    """Yield, for each closed end, how far the profile at or beyond it lies below that end's."""
    m, fitter = bs.measure(session=session, method=method, seed=1), fitter_of(session)
    model, counts = fitter.inputs.model, fitter.inputs.spectrum.counts
    solver = fitter.solver(METHODS[method], model, False, m.fit)
    lowest = solver.evaluate(counts, m.fit.point)[0]
    for (name, own), side in product(m.items(), ("lower", "upper")):
        if own.limit not in (None, side):
            continue
        best, end = own.value, own.low if side == "lower" else own.high
        positive = name == "flux" or model.lower[model.index(name)] >= 0
        values = best + BEYOND * (end - best)
        values = best * (end / best) ** BEYOND if positive and best > 0 else values
        solvers = (solver.of(held(model, name, value)) for value in values)
        found = (minima.lowest_descent(each, counts, m.fit.point, 60, rng) for each in solvers)
        yield np.interp(end, own.grid, own.delta) + lowest - min(height for height, _ in found)


def interval_row(name: str, args) -> list[str]:
    rng = np.random.default_rng([args.seed, *name.encode()])
    cases = list(drawn(name, args, rng, ["joint"]))
    found = np.array([value for case in cases for value in shortfalls(*case, rng)])
    return [name, str(found.size), str((found > ALLOWED).sum()), f"{found.max():.2f}"]


def row(name: str, args) -> list[str]:
    rng, ratios = np.random.default_rng([args.seed, *name.encode()]), []
    for session, method in drawn(name, args, rng):
        fitter = fitter_of(session)
        fit = fitter.fit(METHODS[method], errors=True)
        for quantity, error in (fit.errors | {"flux": fit.flux_error}).items():
            walked = walked_error(fitter, METHODS[method], fit, quantity, rng)
            # To have no error is to have an infinite one.
            ours, walked = np.nan_to_num([error, walked], nan=1e300)
            ratios.append(math.log(ours) - math.log(walked))
    off = (np.array(ratios) < math.log(0.9)).sum(), (np.array(ratios) > math.log(1.1)).sum()
    return [name, str(len(ratios)), *map(str, off)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[40, 200])
    parser.add_argument("--responses", nargs="+", default=["Chandra ACIS", "Swift XRT"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--intervals", action="store_true", help="test measure, and not compare")
    parser.add_argument("names", nargs="*", default=list(MODELS))
    args = parser.parse_args()
    quiet()
    if args.intervals:
        heading = ["model", "closed ends", "with a lower profile there or beyond", "by at most"]
        print_table(heading, (interval_row(name, args) for name in args.names))
    else:
        heading = ["model", "errors", "over 10% too small", "over 10% too large"]
        print_table(heading, (row(name, args) for name in args.names))
