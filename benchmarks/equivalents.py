"""One model written in two ways, which must give the same minimum and the same errors."""

import argparse
from itertools import product

import absorbed
import numpy as np
from absorbed import gal, galaxy, part, pl
from models import cflux
from spectra import fitter_of, print_table, quiet

from sherpa_bkgstats.likelihood.methods import METHODS

SAME, SAME_ERROR = 0.05, 0.1


def frozen_pl():
    return pl(frozen=("norm",), norm=1e-5)


def disk(norm=1e4):
    return part("diskbb", "disk", Tin=0.4, norm=norm)


def black_body(kind="bbodyrad", frozen=()):
    return part(kind, "hot", frozen, kT=0.6)


def line(norm=0.04):
    own = part("gaussian", "line", ("Sigma",), norm=norm)
    own.LineE.set(6.4, min=0.5, max=7)
    return own


def obscurer(kind="zphabs", **values):
    return part(kind, "z", nH=20, Redshift=0.1, **values)


def scattered():
    direct, soft = pl(), pl("soft", norm=0.02)
    soft.PhoIndex = direct.PhoIndex
    return galaxy() * (obscurer() * direct + soft)


def scattered_share():
    direct = pl()
    return galaxy() * (obscurer() * direct + part("constant", "k", factor=0.02) * direct)


def rolled_over():
    cut = part("highecut", "cut", ("cutoffE",), cutoffE=0.01, foldE=5)
    cut.foldE.set(min=0.01, max=500)
    return gal() * cut * pl(PhoIndex=1.2)


# The counts are drawn from the first of each pair.
PAIRS = {
    "pegpwrlw": (
        lambda: gal() * pl(),
        lambda: gal() * part("pegpwrlw", "pl", PhoIndex=1.8, eMin=2, eMax=10),
    ),
    "bbody": (lambda: gal() * black_body(), lambda: gal() * black_body("bbody")),
    "cflux(bbodyrad)": (
        lambda: gal() * black_body(),
        lambda: gal() * cflux(black_body(frozen=("norm",))),
    ),
    "cflux(tbabs * bbodyrad)": (
        lambda: gal() * black_body(),
        lambda: cflux(gal() * black_body(frozen=("norm",))),
    ),
    "cflux(diskbb + pl)": (
        lambda: gal() * (disk() + pl()),
        lambda: gal() * cflux(disk(0.1) + frozen_pl()),
    ),
    "cflux(tbabs * (diskbb + pl))": (
        lambda: gal() * (disk() + pl()),
        lambda: cflux(gal() * (disk(0.1) + frozen_pl())),
    ),
    "diskbb + cflux(pl)": (
        lambda: gal() * (disk() + pl()),
        lambda: gal() * (disk() + cflux(frozen_pl())),
    ),
    "cflux(diskbb) + pl": (
        lambda: gal() * (disk() + pl()),
        lambda: gal() * (cflux(part("diskbb", "disk", ("norm",), Tin=0.4)) + pl()),
    ),
    "cflux(pl + gaussian)": (
        lambda: gal() * (pl() + line()),
        lambda: gal() * cflux(frozen_pl() + line(4e-7)),
    ),
    "constant * (diskbb + pl)": (
        lambda: gal() * (disk() + pl()),
        lambda: part("constant", "k") * gal() * (disk(0.1) + frozen_pl()),
    ),
    "constant * pl, scattered": (scattered, scattered_share),
    "zpcfabs * pl": (scattered, lambda: galaxy() * obscurer("zpcfabs", CvrFract=0.98) * pl()),
    "highecut * pl": (
        lambda: gal() * part("cutoffpl", "pl", PhoIndex=1.2, HighECut=5),
        rolled_over,
    ),
}


def compared(pair, counts: int, method: str, seed: int) -> tuple[float, list[float]]:
    """Return how much higher the second model ends, and the ratios of the shared errors."""
    first, second = (absorbed.spectrum(make(), counts, seed=seed) for make in pair)
    second.get_data().counts = first.get_data().counts
    second.get_bkg().counts = first.get_bkg().counts
    fits = [fitter_of(own).fit(METHODS[method], errors=True) for own in (first, second)]
    errors = [fit.errors | {"flux": fit.flux_error} for fit in fits]
    shared = [name for name in errors[0] if name in errors[1] and not name.endswith(".norm")]
    # To have no error is to have an infinite one.
    old, new = np.nan_to_num([[own[name] for name in shared] for own in errors], nan=1e300)
    return fits[1].statistic - fits[0].statistic, (np.log(new) - np.log(old)).tolist()


def row(name: str, args) -> list[str]:
    cases = product(args.counts, args.methods, range(args.seed, args.seed + args.spectra))
    gaps, ratios = zip(*(compared(PAIRS[name], *case) for case in cases), strict=True)
    same = np.abs(gaps) <= SAME
    off = np.abs(np.array(ratios)[same]) > SAME_ERROR
    return [
        name,
        f"{same.sum()} of {same.size}",
        f"{min(gaps):+.2f} to {max(gaps):+.2f}",
        f"{off.size - off.sum()} of {off.size}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[40, 150])
    parser.add_argument("--methods", nargs="+", default=["joint", "wstat"])
    parser.add_argument("--spectra", type=int, default=5, help="for each number of counts")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("names", nargs="*", default=list(PAIRS))
    args = parser.parse_args()
    quiet()
    heading = ["second way", "same minimum", "difference", "same error there"]
    print_table(heading, (row(name, args) for name in args.names))
