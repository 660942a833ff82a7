"""How often a replicate's statistic is not Sherpa's own at the values where its fit has ended.

That is the error of the tables and the nodes, as far as the check has let it through.
"""

import argparse
from itertools import product

import absorbed
import models
import numpy as np
from absorbed import gal, galaxy, part, pl
from baseline import SherpaLoop
from spectra import print_table, quiet

import sherpa_bkgstats as bs
from sherpa_bkgstats.fitting.solver.solver import AGREEMENT

METHODS, NSIM, NCOMPARED = ("wstat", "fixed"), 500, 200
# Spectra that are very faint in a part of the band are the hardest.
MODELS = {
    "bbodyrad, 0.1 keV": lambda: galaxy() * part("bbodyrad", "m", kT=0.1),
    "bbodyrad, 0.2 keV": lambda: gal() * part("bbodyrad", "m", kT=0.2),
    "diskbb, 0.4 keV": lambda: gal() * part("diskbb", "m", Tin=0.4),
    "mekal, 0.4 keV": lambda: gal() * part("mekal", "m", kT=0.4, switch=0),
    "powerlaw, nH = 50": lambda: part("TBabs", "gal", nH=50) * pl(),
    "bremss": absorbed.HARDER_MODELS["bremss"],
    "bbody + pl": models.MODELS["bbody + pl"],
    **absorbed.USUAL_MODELS,
}


def errors(session) -> tuple[dict[str, np.ndarray], bool]:
    """Return each method's errors, and whether the check has had any replicates fitted again."""
    truth = absorbed.true_values(session)
    d = bs.diagnose(session=session, methods=METHODS, nsim=NSIM, seed=1, truth=truth)
    true = {m: SherpaLoop(session, m, d).statistics_at(d[m], NCOMPARED) for m in METHODS}
    found = {m: np.abs(d[m].statistics[:NCOMPARED] - true[m]) for m in METHODS}
    return found, any("fitted again" in note for note in d.notes)


def row(name: str, counts: list[int], seed: int) -> list[str]:
    cases = product(counts, absorbed.RESPONSES)
    runs = [errors(absorbed.spectrum(MODELS[name](), *case, seed)) for case in cases]
    cells = [name, f"{sum(repeated for _, repeated in runs)} of {len(runs)}"]
    for method in METHODS:
        off = np.array([~(found[method] <= AGREEMENT) for found, _ in runs])
        cells += [f"{off.sum()} of {off.size}", f"{off.mean(axis=1).max():.1%}"]
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[40, 120, 400])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--models", nargs="+", default=list(MODELS))
    args = parser.parse_args()
    quiet()
    heading = ["model", "runs repeated", "wstat off", "worst run", "fixed off", "worst run"]
    print_table(heading, (row(name, args.counts, args.seed) for name in args.models))
