"""How often intervals and errors hold the truth, for models that are hard to constrain.

Each spectrum is fitted by the joint method, with the code behind `measure` and `compare`. The
spectra of a case share the tables of the model, and skip the check of those tables.
"""

import argparse
from collections.abc import Iterator
from unittest import mock

import absorbed
import numpy as np
import redshifts
from drawn import percent, stream_table, unchecked_tables
from spectra import quiet

from sherpa_bkgstats.diagnostics.inference import measurement
from sherpa_bkgstats.diagnostics.inference.construction import Construction
from sherpa_bkgstats.diagnostics.observed.fitter import ObservedFitter
from sherpa_bkgstats.diagnostics.observed.uniqueness import other_solutions
from sherpa_bkgstats.diagnostics.replicates.running import Run
from sherpa_bkgstats.likelihood.methods import METHODS

JOINT = METHODS["joint"]
SIMPLE = ("powerlaw", "zphabs * zpowerlw", "mekal", "bremss")
HARD = (
    "cutoffpl",
    "pcfabs * powerlaw",
    "powerlaw + gaussian",
    "diskbb + powerlaw",
    "apec, free abundance",
    "mekal + powerlaw",
    "edge * powerlaw",
    "bknpower",
)
# No simulated threshold of a redshift is taken to lie below this height.
PLAINLY_INSIDE = 1.2


def cases(source, counts: int, draws: int) -> Iterator[tuple[ObservedFitter, Run]]:
    """Yield a fitter for each draw, and a run with a seed that the draws do not have."""
    for seed, fitter in enumerate(absorbed.drawn_fitters(source, counts, draws)[0], 2):
        with unchecked_tables():
            yield fitter, Run(measurement.DEFAULT_NSIM, seed, progress=False)


def covered(fitter: ObservedFitter, run: Run) -> dict[str, bool]:
    """Tell which of the intervals of `measure` hold the values that the model has."""
    model = fitter.inputs.model
    truth = dict(zip(model.names, model.values, strict=True), flux=model.at(model.values)[-1])
    with mock.patch.object(measurement, "_bias", lambda *_: (None, None, [])):
        m = measurement.measure_inputs(fitter.inputs, JOINT, 0.9, run)
    return {name: m[name].low <= value <= m[name].high for name, value in truth.items()}


def intervals(draws: int) -> None:
    def row(name: str) -> list[str]:
        found = [covered(*case) for case in cases(name, 150, draws)]
        return [name, ", ".join(f"{k} {percent([own[k] for own in found])}" for k in found[0])]

    stream_table(["model", "coverage in %"], map(row, HARD))


def redshift_covered(fitter: ObservedFitter, run: Run) -> list[bool]:
    """Tell whether three kinds of interval hold the redshift. Only an end in doubt is simulated."""
    inputs, model = fitter.inputs, fitter.inputs.model
    (name,) = (own for own in model.names if "redshift" in own.lower())
    truth, construction = model.values[model.index(name)], Construction(inputs, JOINT, 0.9, run)
    curve, fit = construction.curves[name], construction.fit
    side, sigma = 1 if truth > fit.values[name] else -1, redshifts.HEIGHT

    def within(height: float) -> bool:
        return side * (curve.crossing(side, lambda _: height).value - truth) >= 0

    plainly, by_chi_squared = within(PLAINLY_INSIDE), within(sigma)
    inside = plainly or side * (construction._tested_end(name, side).point.value - truth) >= 0
    errors = construction.fitter.profiles(JOINT, inputs.model_for(JOINT), fit).parameter_errors()
    return [inside, by_chi_squared, not abs(truth - fit.values[name]) > sigma * errors[name][0]]


def redshift(draws: int) -> None:
    def rows() -> Iterator[list[str]]:
        pooled = []
        for name, make in redshifts.MODELS.items():
            for counts in (200, 2000):
                pooled += (found := [redshift_covered(*c) for c in cases(make(), counts, draws)])
                yield [name, str(counts), *map(percent, np.transpose(found))]
        yield ["all", "", *(percent(own, with_error=True) for own in np.transpose(pooled))]

    stream_table(["model", "counts", "measure", "chi-squared", "1.645 errors"], rows())


def far_off(fitter: ObservedFitter) -> list[bool]:
    """Tell whether a fit is warned of, and whether a shape or a norm is three errors off."""
    model, fit = fitter.inputs.model, fitter.fit(JOINT, errors=True)
    warned = any(other_solutions(fitter, JOINT, fit))
    values, errors = np.transpose([(fit.values[name], fit.errors[name]) for name in model.names])
    far = np.abs(values - model.values) > 3 * errors
    is_norm = np.isin(np.arange(far.size), list(fitter.emulation(model).exact.amplitudes))
    shape, norm = far[~is_norm].any(), far[is_norm].any()
    return [warned, shape, shape and not warned, norm and not warned]


def errors(draws: int) -> None:
    def row(name: str) -> list[str]:
        found = [[far_off(own) for own, _ in cases(name, counts, draws)] for counts in (50, 300)]
        return [name, *(f"{faint}, {bright}" for faint, bright in np.sum(found, axis=1).T)]

    heading = ["model", "warned", "a shape far off", "and no warning", "a norm far off, no warning"]
    stream_table(heading, map(row, SIMPLE + HARD))


PARTS = {"intervals": intervals, "redshift": redshift, "errors": errors}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--draws", type=int, default=100, help="the number of spectra in a case")
    args = parser.parse_args()
    quiet()
    PARTS[args.part](args.draws)
