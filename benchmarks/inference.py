"""False detections and the coverage of upper limits, on 3C 273's response and background shape.

Each draw goes through the public commands, with its own choice of background model.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from sherpa.models import Gauss1D, PowLaw1D
from spectra import load, print_table, quiet

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.replicates.tails import share_error

COUNTS = (20, 200, 2000)
METHODS = ("joint", "wstat", "fixed", "rebinned")
# With 39 replicates, p <= 0.05 is a rank test of exactly that size.
REPLICATES = 39
DRAWS = {"source": 120, "line": 40, "auto": 250, "simulation": 120}
QUESTIONS = {
    "source": "false sources at the 5% level",
    "line": "false lines at the 5% level",
    "auto": "90% limits that cover, by default",
    "simulation": "90% limits that cover, by simulation",
}


def run_cell(question: str, counts: int, method: str, draws: int) -> list[bool]:
    """Half of the source region's counts are the source's, or none for ``"source"``."""
    quiet()
    session, model, line = load(), PowLaw1D("pl"), Gauss1D("line")
    data, background, mask = session.get_data(), session.get_bkg(), session.get_data().get_mask()
    session.set_source(model)
    model.gamma = 1.9
    model.ampl = counts / 2 / session.get_model()(data.channel)[mask].sum()
    line.fwhm.set(0.1, frozen=True)
    line.pos.set(6.4, min=5, max=7)
    line.ampl.set(0, min=0)
    if question in ("auto", "simulation"):
        model.gamma.freeze()
    source = session.get_model()(data.channel)[mask] * (question != "source")
    level = bs.automatic_background(session=session).fit.mean
    level = level / level.sum() * (counts - source.sum())
    rng = np.random.default_rng([counts, *question.encode()])
    hits = []
    for draw in range(draws):
        data.counts[mask] = rng.poisson(source + level)
        background.counts[mask] = rng.poisson(level / data.get_background_scale())
        options = {"session": session, "method": method, "seed": draw, "progress": False}
        if question == "source":
            hits.append(bs.significance(nsim=REPLICATES, **options).pvalue <= 0.05)
        elif question == "line":
            ratio = bs.likelihood_ratio(model, model + line, nsim=REPLICATES, **options)
            hits.append(ratio.pvalue <= 0.05)
        else:
            limit = bs.upper_limit("pl.ampl", calibration=question, nsim=300, **options)
            hits.append(limit.value >= model.ampl.val)
    return hits


def percent(hits: list[bool]) -> str:
    share = np.mean(hits)
    return f"{100 * share:.1f} +/- {100 * share_error(share, len(hits)):.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=1, help="multiplies the draws")
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        jobs = {
            (question, method): [
                pool.submit(
                    run_cell,
                    question,
                    counts,
                    method,
                    DRAWS[question] * args.times,
                )
                for counts in COUNTS
            ]
            for question in QUESTIONS
            for method in args.methods
        }
        rows = []
        for (question, method), cells in jobs.items():
            hits = [job.result() for job in cells]
            pooled = percent([hit for cell in hits for hit in cell])
            rows.append([QUESTIONS[question], method, *map(percent, hits), pooled])
    print_table(["% of draws", "method", *(f"{counts:,} counts" for counts in COUNTS), "all"], rows)
