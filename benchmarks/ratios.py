"""How far a likelihood ratio's p-value is off because the data get the more thorough search.

Each replicate of a test is fitted again as if it were the data. Of the replicates as they were,
exactly 5% have a p-value of 0.05 or less, and 1% one of 0.01 or less.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator

import absorbed
import models
import numpy as np
from absorbed import gal, part, pl
from drawn import percent, stream_table, with_counts
from spectra import fitter_of, quiet

from sherpa_bkgstats.diagnostics.inference.detection import model_ratio, source_significance
from sherpa_bkgstats.diagnostics.observed.fitter import ObservedFitter
from sherpa_bkgstats.diagnostics.observed.truth import fitted_truth
from sherpa_bkgstats.diagnostics.replicates.draws import Sampler
from sherpa_bkgstats.diagnostics.replicates.running import Run
from sherpa_bkgstats.diagnostics.replicates.tails import TIE
from sherpa_bkgstats.likelihood.methods import METHODS

CASES, BLANK_CASES = (("joint", 150), ("wstat", 60)), (("joint", 30), ("rebinned", 200))


def in_band(feature):
    feature.pars[0].set(3, min=1, max=6)
    return feature


# Each makes the alternative from the null model's absorber and power law.
ALTERNATIVES = {
    "+ diskbb": lambda n, p: n * (p + part("diskbb", "disk")),
    "+ mekal": lambda n, p: n * (p + part("mekal", "hot", switch=0)),
    "+ zphabs * powerlaw": lambda n, p: n * (p + part("zphabs", "z") * pl("second")),
    "* pcfabs": lambda n, p: n * part("pcfabs", "cover") * p,
    "+ gaussian, free width": lambda n, p: n * (p + in_band(part("gaussian", "line"))),
    "* edge": lambda n, p: n * in_band(part("edge", "edge")) * p,
}
SOURCES = ("powerlaw", "mekal", "bbodyrad", "diskbb + powerlaw", "powerlaw + gaussian", "bknpower")


def p_values(simulated: np.ndarray, decreases: list[float]) -> np.ndarray:
    """Return the p-value that each replicate's decrease would have as the data's."""
    # A replicate is compared with the others, and counts as one more.
    larger = (simulated >= np.array(decreases)[:, None] - TIE) | np.eye(simulated.size, dtype=bool)
    return larger.mean(axis=1)


def of_blank_fields(name: str, method: str, counts: int, nsim: int) -> np.ndarray:
    """Return the p-values of the blank fields of `significance`, which have so many counts."""
    inputs = fitter_of(absorbed.spectrum((absorbed.MODELS | models.MODELS)[name](), counts)).inputs
    chosen, joint = METHODS[method], METHODS["joint"]
    mean = np.full(inputs.spectrum.nbins, counts / inputs.spectrum.nbins)
    blank = 1.0 * np.random.default_rng(1).poisson([mean, mean / inputs.spectrum.scale])
    inputs = with_counts(inputs, blank)
    simulated = source_significance(inputs, chosen, Run(nsim, 1, progress=False)).simulated
    truth = fitted_truth(inputs, ObservedFitter(inputs).fit(joint, inputs.background_only(joint)))
    decreases = []
    for row in Sampler(inputs.spectrum, truth.mean, 1).replicates(0, nsim)[0]:
        own = ObservedFitter(with_counts(inputs, row.reshape(2, -1)))
        null = own.fit(chosen, own.inputs.background_only(chosen))
        decreases.append(null.statistic - own.fit(chosen).statistic)
    return p_values(simulated, decreases)


def of_null_model(name: str, method: str, counts: int, nsim: int) -> np.ndarray:
    """Return the p-values of the replicates of `likelihood_ratio`."""
    absorber, power_law = gal(), pl()
    session = absorbed.spectrum(absorber * power_law, counts)
    fitter = fitter_of(session)
    session.set_source(ALTERNATIVES[name](absorber, power_law))
    both = fitter.inputs, fitter_of(session).inputs
    simulated = model_ratio(*both, METHODS[method], Run(nsim, 1, progress=False)).simulated
    truth = fitted_truth(fitter.inputs, fitter.fit(METHODS["joint"]))
    decreases = []
    for row in Sampler(fitter.inputs.spectrum, truth.mean, 1).replicates(0, nsim)[0]:
        fitters = (ObservedFitter(with_counts(own, row.reshape(2, -1))) for own in both)
        null, alternative = (own.fit(METHODS[method]).statistic for own in fitters)
        decreases.append(null - alternative)
    return p_values(simulated, decreases)


def significant(found: np.ndarray) -> str:
    return " / ".join(percent(found <= level) for level in (0.05, 0.01))


def rows(test: Callable, names: Iterable[str], cases: tuple, nsim: int) -> Iterator[list[str]]:
    pooled = []
    for name in names:
        pooled.append(found := [test(name, *case, nsim) for case in cases])
        yield [name, *map(significant, found)]
    yield ["all", *map(significant, np.hstack(pooled))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--nsim", type=int, default=400)
    parser.add_argument("--blank", action="store_true", help="test a source against none")
    args = parser.parse_args()
    quiet()
    test, names, cases = (
        (of_blank_fields, SOURCES, BLANK_CASES)
        if args.blank
        else (of_null_model, ALTERNATIVES, CASES)
    )
    heading = ["alternative", *(f"{method}, {counts} counts" for method, counts in cases)]
    stream_table(heading, rows(test, names, cases, args.nsim))
