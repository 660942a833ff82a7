"""Whether a fit of the data depends on its start, for features within XSPEC's default limits."""

import argparse
import time

import absorbed
import numpy as np
from absorbed import gal, part, pl
from sherpa.astro.models import BPL1D, Lorentz1D
from sherpa.models.basic import Gauss1D
from spectra import fitter_of, print_table, quiet

from sherpa_bkgstats.likelihood.methods import METHODS

ENERGY, WIDTH = (0.3, 20), (1e-3, 8)
# Each feature's position, and for its other parameters the truth and the range of the starts.
FEATURES = {
    "gaussian": ("LineE", {"Sigma": (0.1, WIDTH), "norm": (0.1, None)}),
    "lorentz": ("LineE", {"Width": (0.1, WIDTH), "norm": (0.1, None)}),
    "gabs": ("LineE", {"Sigma": (0.15, WIDTH), "Strength": (1, (1e-5, 100))}),
    "notch": ("LineE", {"Width": (0.4, WIDTH)}),
    "cyclabs": ("E0", {"Depth0": (3, (1e-3, 30)), "Width0": (1, None)}),
    "edge": ("edgeE", {"MaxTau": (2, (1e-3, 10))}),
    "smedge": ("edgeE", {"MaxTau": (3, (1e-3, 10)), "width": (0.3, (0.01, 30))}),
    "highecut": ("cutoffE", {"foldE": (0.7, (0.1, 1e3))}),
    "bknpower": ("BreakE", {"PhoIndx1": (0.5, (1.5, 2)), "PhoIndx2": (5, (1.5, 2))}),
    "agauss": ("LineE", {"Sigma": (0.1, WIDTH), "norm": (0.1, None)}),
    "redge": ("edge", {"kT": (0.3, (0.01, 30)), "norm": (0.1, None)}),
    "step": ("Energy", {"Sigma": (0.1, WIDTH), "norm": (0.1, None)}),
    "gauss1d": ("pos", {"fwhm": (0.2, WIDTH), "ampl": (0.5, None)}),
    "lorentz1d": ("pos", {"fwhm": (0.1, WIDTH), "ampl": (0.1, None)}),
    "bpl1d": ("eb", {"gamma1": (0.5, (1.5, 2)), "gamma2": (5, (1.5, 2))}),
}
SHERPAS = {model.__name__.lower(): model for model in (Gauss1D, Lorentz1D, BPL1D)}


def with_feature(kind: str, energy: float):
    """Return a strong feature, and the absorbed continuum that has it."""
    position, others = FEATURES[kind]
    feature = SHERPAS[kind]("m") if kind in SHERPAS else part(kind, "m")
    for name, value in {position: energy, **{n: x for n, (x, _) in others.items()}}.items():
        setattr(feature, name, value)
    if kind in ("bknpower", "bpl1d"):
        return feature, gal() * feature
    return feature, gal() * (pl() + feature if {"norm", "ampl"} & {*others} else feature * pl())


def lowest_statistic(session) -> float:
    return fitter_of(session).fit(METHODS["wstat"]).statistic


def excesses(kind: str, response: str, counts: int, rng, nstarts: int) -> np.ndarray:
    """Return how far fits from random starts end above the best, or above levmar from the truth."""
    feature, source = with_feature(kind, rng.uniform(1.1, 6.3))
    session = absorbed.spectrum(source, counts, response, rng.integers(2**32))
    truth, (position, others), found = source.thawedpars, FEATURES[kind], []
    ranges = {position: ENERGY} | {name: ends for name, (_, ends) in others.items() if ends}
    session.set_stat("wstat")
    session.set_method_opt("maxfev", 500)
    session.fit()
    # Sherpa's wstat has no floor where a model is negative, and levmar can fall through.
    from_truth = statistic if (statistic := session.get_fit_results().statval) > 0 else np.inf
    for _ in range(nstarts):
        source.thawedpars = truth
        for name, ends in ranges.items():
            par = getattr(feature, name)
            par.val = np.clip(np.exp(rng.uniform(*np.log(ends))), par.min, par.max)
        found.append(lowest_statistic(session))
    return np.array(found) - min(from_truth, *found)


def row(kind: str, args) -> list[str]:
    rng, start = np.random.default_rng([args.seed, *kind.encode()]), time.process_time()
    responses = [*absorbed.RESPONSES] * args.spectra
    found = np.concatenate([excesses(kind, r, args.counts, rng, args.starts) for r in responses])
    seconds = (time.process_time() - start) / found.size
    lowest = f"{(found < 0.05).sum()} of {found.size}"
    return [kind, lowest, f"{found.max():.2f}", f"{seconds:.1f} s"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, default=400)
    parser.add_argument("--spectra", type=int, default=2, help="on each response")
    parser.add_argument("--starts", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("names", nargs="*", default=list(FEATURES))
    args = parser.parse_args()
    quiet()
    heading = ["feature", "within 0.05 of the lowest", "largest excess", "each fit"]
    print_table(heading, (row(name, args) for name in args.names))
