"""How often the quick search of a replicate misses the lowest minimum of a weak feature.

Each replicate is fitted again as if it were data, whose search is far more thorough.
"""

import argparse
from itertools import product

import absorbed
import models
import numpy as np
from absorbed import gal, part, pl
from spectra import print_table, quiet

from sherpa_bkgstats.likelihood.methods import METHODS

MODELS = {
    "gaussian": absorbed.MODELS["gaussian of free width"],
    "gaussian, default limits": lambda: (
        gal() * (pl() + part("gaussian", "m", LineE=6.4, norm=0.04))
    ),
    "lorentz": models.lorentzian,
    "gabs": models.absorption_line,
    "edge": absorbed.MODELS["edge * powerlaw"],
}
CASES = list(product(("Chandra ACIS", "XMM-Newton pn"), (60, 250)))


def cell(name: str, response: str, counts: int, nspectra: int) -> str:
    fitters, quick = absorbed.drawn_fitters(MODELS[name](), counts, nspectra, response)
    excess = quick - [fitter.fit(METHODS["wstat"]).statistic for fitter in fitters]
    return f"{np.sum(excess > 0.05)} ({np.sum(excess > 1)})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nspectra", type=int, default=100)
    parser.add_argument("names", nargs="*", default=list(MODELS))
    args = parser.parse_args()
    quiet()
    print_table(
        ["model", *(f"{response}, {counts}" for response, counts in CASES)],
        ([name, *(cell(name, *case, args.nspectra) for case in CASES)] for name in args.names),
    )
