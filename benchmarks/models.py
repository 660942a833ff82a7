"""More of XSPEC's models at their default limits: speed, agreement, and the session afterwards."""

import argparse
import time

import absorbed
import numpy as np
from absorbed import gal, part, pl
from baseline import SherpaLoop
from spectra import print_table, quiet

import sherpa_bkgstats as bs
from sherpa_bkgstats.plugin.convert.remembering import forget_calls

NCOMPARED = 5


def cflux(model):
    return part("cflux", "c", Emax=7)(model)


def scattered():
    direct, soft = pl(), pl("soft", norm=0.02)
    soft.PhoIndex = direct.PhoIndex
    return part("zphabs", "z", nH=20, Redshift=0.1) * direct + soft


def absorption_line():
    line = part("gabs", "dip", Sigma=0.1, Strength=0.2)
    line.LineE.set(3, min=1, max=6)
    line.Sigma.max = 0.5
    return gal() * line * pl()


def lorentzian():
    line = part("lorentz", "line", Width=0.2, norm=0.05)
    line.LineE.set(6.4, min=0.5, max=7)
    line.Width.max = 1
    return gal() * (pl() + line)


def disk_line():
    fixed = ("Betor10", "Rin_M", "Rout_M", "Incl")
    return gal() * (pl() + part("diskline", "line", fixed, LineE=6.4, norm=0.08))


def plasma():
    hot = part("mekal", "hot", kT=1.0, switch=0)
    hot.Abundanc.thaw()
    return gal() * hot


def free_iron():
    absorber = part("vphabs", "m", nH=2)
    absorber.Fe.thaw()
    return absorber * pl()


def free_redshift(kind="zphabs", column=20.0, redshift=1.03):
    """Return an obscured nucleus, whose redshift only its iron edge can tell."""
    obscurer, nucleus = part(kind, "z", nH=column), part("zpowerlw", "pl", ("PhoIndex",))
    obscurer.Redshift.set(redshift, min=0, max=5, frozen=False)
    nucleus.PhoIndex, nucleus.Redshift = 1.9, obscurer.Redshift
    return part("TBabs", "gal", ("nH",), nH=0.02) * obscurer * nucleus


def redshifted_cut_off():
    cut = part("zcutoffpl", "m", PhoIndex=1.2, HighECut=5, Redshift=0.5)
    cut.Redshift.thaw()
    return gal() * cut


MODELS = {
    "bbodyrad": lambda: gal() * part("bbodyrad", "m", kT=0.6),
    "bbody + pl": lambda: gal() * (part("bbody", "m", kT=0.3, norm=0.02) + pl()),
    "zpcfabs * pl": lambda: gal() * part("zpcfabs", "m", nH=5, CvrFract=0.7, Redshift=0.2) * pl(),
    "zphabs * pl + scattered pl": scattered,
    "vphabs * pl, free iron": free_iron,
    "zphabs * zpowerlw, free redshift": free_redshift,
    "cflux(tbabs * bbodyrad)": lambda: cflux(gal() * part("bbodyrad", "m", ("norm",), kT=0.6)),
    "cflux(diskbb + pl)": lambda: (
        gal() * cflux(part("diskbb", "m", Tin=0.4, norm=1e4) + pl(frozen=("norm",)))
    ),
    "mekal, free abundance": plasma,
    "pexrav": lambda: gal() * part("pexrav", "m", ("foldE",), PhoIndex=1.8, rel_refl=1),
    "pexrav, free cut-off": lambda: gal() * part("pexrav", "m", PhoIndex=1.8, rel_refl=1),
    "nthcomp": lambda: gal() * part("nthComp", "m", Gamma=1.8, kT_e=3),
    "highecut * pl": lambda: gal() * part("highecut", "m", cutoffE=3, foldE=4) * pl(),
    "diskpbb": lambda: gal() * part("diskpbb", "m", Tin=1.5, p=0.6),
    "pl + diskline": disk_line,
    "pl + lorentz": lorentzian,
    "gabs * pl": absorption_line,
    "compST": lambda: gal() * part("compST", "m", kT=3, tau=10),
    "compbb": lambda: gal() * part("compbb", "m"),
    "zcutoffpl, free redshift": redshifted_cut_off,
    "simpl(diskbb)": lambda: (
        gal() * part("simpl", "s", Gamma=2.2, FracSctr=0.2)(part("diskbb", "m", Tin=0.8))
    ),
    "bmc": lambda: gal() * part("bmc", "m"),
}


def row(name: str, counts: int, nsim: int) -> list[str]:
    session = absorbed.spectrum(MODELS[name](), counts)
    session.set_stat("wstat")
    forget_calls()
    before, truth, start = session.calc_stat(), absorbed.true_values(session), time.process_time()
    d = bs.diagnose(session=session, methods=["wstat"], nsim=nsim, seed=1, truth=truth)
    seconds = time.process_time() - start
    for component in session.get_source():
        getattr(component, "cache_clear", bool)()
    intact = session.calc_stat() == before
    each, statistics = SherpaLoop(session, "wstat", d).run(NCOMPARED, maxfev=400)
    excess = np.max(d["wstat"].statistics[:NCOMPARED] - statistics)
    figures = f"{seconds:.1f} s", f"{each * nsim / seconds:.1f}", f"{max(excess, 0):.2f}"
    return [name, d.route, *figures, "yes" if intact else "NO"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, default=300)
    parser.add_argument("--nsim", type=int, default=100)
    parser.add_argument("names", nargs="*", default=list(MODELS))
    args = parser.parse_args()
    quiet()
    bs.simulate_constant(1, 1, nsim=2)  # loads the compiled code
    heading = ["model", "route", "diagnose", "ratio", "largest excess", "session intact"]
    print_table(heading, (row(name, args.counts, args.nsim) for name in args.names))
