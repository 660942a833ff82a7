"""False-rejection rates and power of the goodness tests, at the 5% level.

Each draw is fitted and tested on its own, with its own choice of spline and blocks.
"""

import argparse
import itertools
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from sherpa.astro.models import BPL1D
from sherpa.models import Gauss1D, PowLaw1D
from spectra import load, print_table, quiet

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.bias.constant import constant_inputs
from sherpa_bkgstats.diagnostics.observed.comparison import ObservedFitter
from sherpa_bkgstats.diagnostics.observed.evaluated import EvaluatedModel
from sherpa_bkgstats.diagnostics.observed.goodness import TESTS, automatic_test
from sherpa_bkgstats.diagnostics.replicates.running import Run
from sherpa_bkgstats.likelihood.methods import METHODS
from sherpa_bkgstats.plugin.convert.reading import read_inputs

LEVELS = (0.1, 1, 10, 100)
SIMULATED = ("bootstrap", "efron", "efron-kb", "efron-source", "efron-source-kb")
# With 59 replicates, p <= 0.05 is a rank test of exactly that size.
REPLICATES = 59
COLUMNS = {
    "joint": ("auto", "chi2", "kb", "conditional", "efron", "efron-kb", "bootstrap"),
    "wstat": ("auto", "chi2", "efron", "efron-kb", "efron-source", "efron-source-kb", "bootstrap"),
    "fixed": ("auto", "chi2", "kb", "conditional", "efron", "bootstrap"),
    "rebinned": ("auto", "chi2", "bootstrap"),
}


def real_case(counts: int, truth: str):
    """A power law on 3C 273's response, over that spectrum's background shape.

    The source region has as many background as source counts at 50, and a tenth of them above.
    """
    session, model = load(), PowLaw1D("pl")
    data, mask = session.get_data(), session.get_data().get_mask()
    session.set_source(model)
    model.gamma = 1.9

    def shape(source) -> np.ndarray:
        folded = session.get_response()(source)(data.channel)[mask]
        return folded / folded.sum()

    line, broken = Gauss1D(), BPL1D()
    line.pos, line.fwhm = 3.0, 0.05
    broken.gamma1, broken.gamma2, broken.eb = 0.5, 3.5, 2.0
    source = {
        "true": shape(model),
        "line": 0.85 * shape(model) + 0.15 * shape(line),
        "continuum": shape(broken),
    }[truth]
    model.ampl = counts / session.get_model()(data.channel)[mask].sum()
    level = bs.automatic_background(session=session).fit.mean
    level = level / level.sum() * counts * (1 if counts < 100 else 0.1)
    inputs = read_inputs(None, (), session, {})
    return inputs, counts * source + level, level / inputs.spectrum.scale


def run_case(case: tuple, draws: int, simulated_draws: int) -> dict:
    """Return the share of draws that each method's tests reject."""
    quiet()
    if isinstance(case[1], str):
        inputs, source, background = real_case(*case)
        methods = list(COLUMNS)
    else:
        source, background = np.full(100, sum(case)), np.full(100, case[1])
        inputs, methods = constant_inputs(*np.ones((2, 100)), case[0]), list(COLUMNS)[:3]
    rng = np.random.default_rng([round(10 * case[0]), *str(case[1]).encode()])
    rejected, fitter = defaultdict(list), ObservedFitter(inputs)
    for draw in range(draws):
        counts = {"source": 1.0 * rng.poisson(source), "background": 1.0 * rng.poisson(background)}
        # The same Fitter keeps what it has learned of the model's structure.
        fitter.inputs = replace(inputs, spectrum=replace(inputs.spectrum, **counts))
        run, everything = Run(REPLICATES, draw, progress=False), draw < simulated_draws
        for name in methods if everything else ["joint"]:
            fit = EvaluatedModel.at(fitter, METHODS[name], fitter.fit(METHODS[name]))
            for test in COLUMNS[name]:
                if everything or test not in SIMULATED:
                    chosen = automatic_test(fit) if test == "auto" else test
                    rejected[name, test].append(TESTS[chosen](fit, run).pvalue <= 0.05)
    return {key: np.mean(values) for key, values in rejected.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1500, help="for joint's analytic tests")
    parser.add_argument("--simulated-draws", type=int, default=200, help="for all others")
    parser.add_argument("--power-draws", type=int, default=50)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    cases = {(counts, "true"): f"{counts:,} counts" for counts in (50, 500, 50_000)}
    cases |= {cell: "{:g}, {:g}".format(*cell) for cell in itertools.product(LEVELS, LEVELS)}
    power = {
        (counts, truth): f"{counts:,} counts, {truth}"
        for truth in ("line", "continuum")
        for counts in (50, 500, 50_000)
    }
    with ProcessPoolExecutor(args.workers) as pool:
        jobs = {
            case: pool.submit(run_case, case, args.draws, args.simulated_draws) for case in cases
        }
        jobs |= {case: pool.submit(run_case, case, *[args.power_draws] * 2) for case in power}
        # A rate over the limit may be chance, so such a case gets five times the draws.
        for case in cases:
            if (
                max(rate for (_, test), rate in jobs[case].result().items() if test == "auto")
                > 0.07
            ):
                jobs[case] = pool.submit(run_case, case, args.draws, 5 * args.simulated_draws)
                cases[case] += " +"
        for method, tests in COLUMNS.items():
            rows = [
                [label, *(f"{100 * jobs[case].result()[method, test]:.1f}" for test in tests)]
                for case, label in (cases | power).items()
                if (method, "auto") in jobs[case].result()
            ]
            print_table([method, *tests], rows)


if __name__ == "__main__":
    main()
