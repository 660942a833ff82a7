"""False detections and the coverage of upper limits, for power laws with known absorption.

The number of draws is fixed here, and is the same for every case.
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from unittest import mock

import numpy as np
from drawn import (
    Sky,
    absorbed_source,
    draw_counts,
    percent,
    stream_table,
    unchecked_tables,
    with_counts,
)
from sherpa.astro import xspec
from spectra import quiet

from sherpa_bkgstats.diagnostics.inference.detection import model_ratio, source_significance
from sherpa_bkgstats.diagnostics.inference.limits import find_upper_limit
from sherpa_bkgstats.diagnostics.observed.fitter import ObservedFitter
from sherpa_bkgstats.diagnostics.replicates.running import Run
from sherpa_bkgstats.likelihood.methods import METHODS, Method

COUNTS = (30, 100, 500)  # in the source region
COLUMN = 0.3
DRAWS = 700  # for each of the counts
# With 19 replicates, p <= 0.05 is a rank test of exactly that size.
TEST_REPLICATES, LIMIT_REPLICATES = 19, 200

# The true means, and a function that tells from a draw's counts and seed whether it counts.
Case = tuple[np.ndarray, Callable[[np.ndarray, int], bool]]


def without_errors() -> AbstractContextManager:
    """Skip the fitted parameters' errors, which no p-value needs and which take half the time."""
    return mock.patch.object(ObservedFitter, "_with_errors", lambda self, method, model, fit: fit)


def false_source(counts: int, method: Method) -> Case:
    """All counts are background. The source's slope is free."""
    sky = Sky(counts)
    model, source = absorbed_source(sky, COLUMN, 10)
    model.parts[0].nH.freeze()
    inputs = sky.inputs(model)

    def detected(drawn: np.ndarray, seed: int) -> bool:
        run = Run(TEST_REPLICATES, seed, progress=False)
        with without_errors():
            return source_significance(with_counts(inputs, drawn), method, run).pvalue <= 0.05

    return sky.means(0 * source), detected


def false_line(counts: int, method: Method) -> Case:
    """Half of the counts are the source's, whose slope is free. A line is sought in 5-7 keV."""
    sky, line = Sky(counts / 2), xspec.XSgaussian("line")
    model, source = absorbed_source(sky, COLUMN, counts / 2)
    model.parts[0].nH.freeze()
    line.LineE.set(6.4, min=5, max=7)
    line.Sigma.set(0.05, frozen=True)
    line.norm = 1e-6
    models = sky.inputs(model), sky.inputs(model + line)

    def detected(drawn: np.ndarray, seed: int) -> bool:
        null, alternative = (with_counts(inputs, drawn) for inputs in models)
        run = Run(TEST_REPLICATES, seed, progress=False)
        with without_errors():
            return model_ratio(null, alternative, method, run).pvalue <= 0.05

    return sky.means(source), detected


def covering_limit(counts: int, method: Method, calibration: str = "auto") -> Case:
    """Half of the counts are the source's. Only its norm is free."""
    sky = Sky(counts / 2)
    model, source = absorbed_source(sky, COLUMN, counts / 2)
    absorber, continuum = model.parts
    absorber.nH.freeze()
    continuum.PhoIndex.freeze()
    inputs, truth = sky.inputs(model), continuum.norm.val

    def covers(drawn: np.ndarray, seed: int) -> bool:
        run = Run(LIMIT_REPLICATES, seed, progress=False)
        limit = find_upper_limit(
            with_counts(inputs, drawn), method, "pl.norm", 0.9, calibration, run
        )
        return limit.value >= truth

    return sky.means(source), covers


# Each question's wording, its cases, and the methods that it is asked of by default.
QUESTIONS = {
    "source": ("false sources at the 5% level", false_source, ("joint", "wstat")),
    "line": ("false lines at the 5% level", false_line, ("joint",)),
    "limit": ("default 90% limits that cover", covering_limit, ("joint", "wstat")),
    "simulated": (
        "simulated 90% limits that cover",
        partial(covering_limit, calibration="simulation"),
        ("joint",),
    ),
}


def rows(questions: list[str], methods: list[str] | None, draws: int) -> Iterator[list[str]]:
    for question in questions:
        wording, make_case, usual = QUESTIONS[question]
        for method in methods or usual:
            cells = []
            for counts in COUNTS:
                means, hit = make_case(counts, METHODS[method])
                drawn = draw_counts(means, f"{question} {counts}", draws)
                cells.append([hit(each, seed) for seed, each in enumerate(drawn)])
            pooled = np.concatenate(cells).tolist()
            yield [wording, method, *(percent(hits, with_error=True) for hits in (*cells, pooled))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--questions", nargs="+", choices=QUESTIONS, default=list(QUESTIONS))
    parser.add_argument("--methods", nargs="+", choices=METHODS)
    parser.add_argument("--draws", type=int, default=DRAWS, help="another number, for a trial")
    args = parser.parse_args()
    quiet()
    with unchecked_tables():
        heading = ["% of draws", "method", *(f"{counts} counts" for counts in COUNTS), "all"]
        stream_table(heading, rows(args.questions, args.methods, args.draws))
