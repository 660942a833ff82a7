"""Random expressions with frozen parameters and tight limits: their fits and their fluxes' ends.

The references are Sherpa's levmar, and SciPy's SLSQP with the flux as a constraint.
"""

import argparse
from collections import Counter
from functools import cache, reduce
from itertools import count
from operator import add
from unittest import mock

import absorbed
import numpy as np
from absorbed import part
from scipy.optimize import minimize
from spectra import fitter_of, print_table, quiet

from sherpa_bkgstats.diagnostics.inference.construction import Construction
from sherpa_bkgstats.diagnostics.inference.thresholds import Calibrator, Threshold
from sherpa_bkgstats.diagnostics.replicates.running import Run
from sherpa_bkgstats.likelihood.methods import METHODS
from sherpa_bkgstats.likelihood.profiles import profile

WSTAT, HEIGHT = METHODS["wstat"], 1.645
# A fit may be this much too high, and an end this share of its error bar off.
SAME, SAME_END = 0.05, 0.1
FORMS = ("a sum", "a constant times a sum", "cflux of a sum", "a sum with cflux of one part")


def components(rng):
    """Return a continuum, and up to two weaker components."""
    names = (f"c{k}" for k in count())
    continua = [
        lambda: part("powerlaw", next(names), PhoIndex=rng.uniform(1, 2.5)),
        lambda: part("diskbb", next(names), Tin=rng.uniform(0.5, 1.5), norm=300),
    ]
    weaker = [
        lambda: part("bbody", next(names), ("kT",), kT=0.25, norm=rng.uniform(0, 0.01)),
        lambda: part(
            "gaussian", next(names), ("Sigma", "LineE"), LineE=rng.uniform(1, 6), norm=0.03
        ),
    ]
    return [rng.choice(continua)(), *(rng.choice(weaker)() for _ in range(rng.integers(3)))]


def drawn(form: str, counts: float, seed: int):
    """Return a session with a draw of a random model, whose parameters are then restricted."""
    rng = np.random.default_rng([seed, FORMS.index(form)])
    (first, *rest), gal = components(rng), absorbed.gal()
    session = absorbed.spectrum(gal * (total := reduce(add, rest, first)), counts, seed=seed)
    level = part("cflux", "level", Emax=7)
    if form != FORMS[0]:
        first.norm.freeze()
        inner = total if form == FORMS[2] else first
        level.lg10Flux = np.log10(session.calc_energy_flux(0.5, 7, model=inner))
    written = (total, part("constant", "k") * total, level(total), reduce(add, rest, level(first)))
    session.set_source(source := gal * written[FORMS.index(form)])
    for par in source.get_thawed_pars():
        reach = rng.uniform(0, 0.6) * (0.3 if par.name == "lg10Flux" else abs(par.val))
        choice = rng.choice(["free", "frozen", "max", "min"], p=[0.4, 0.15, 0.25, 0.2])
        if choice == "frozen" and len(source.get_thawed_pars()) > 2:
            par.freeze()
        elif choice == "max":
            par.max = min(par.max, par.val + reach)
        elif choice == "min":
            par.min = max(par.min, par.val - reach)
    return session


def sherpas_lowest(session, starts) -> float:
    session.set_stat("wstat")
    found = []
    for session.get_source().thawedpars in starts:
        session.fit()
        found.append(session.calc_stat())
    return min(found)


def lowest_at(flux: float, evaluate, model, starts) -> float:
    """Return the lowest statistic that SLSQP finds at a flux; infinity if it never gets there."""
    scale, found = np.abs(starts).max(axis=0) + 1e-30, [np.inf]
    at = cache(lambda x: evaluate(np.clip(np.array(x) * scale, model.lower, model.upper)))
    for start in starts:
        end = minimize(
            lambda x: at(tuple(x))[0],
            start / scale,
            method="SLSQP",
            bounds=np.clip(np.c_[model.lower, model.upper] / scale[:, None], -1e12, 1e12),
            constraints={"type": "eq", "fun": lambda x: 10 * (at(tuple(x))[1] / flux - 1)},
            options={"maxiter": 30, "eps": 1e-4, "ftol": 1e-4},
        )
        statistic, reached = at(tuple(end.x))
        found += [statistic] * bool(abs(reached / flux - 1) < 1e-4)
    return min(found)


def faults(session) -> Counter:
    """Count a spectrum's fit and closed ends, and those of them that are wrong."""
    inputs = fitter_of(session).inputs
    spectrum, truth = inputs.spectrum, inputs.model.values
    construction = Construction(inputs, WSTAT, 0.9, Run(128, 1))
    best, ends = construction.fit, construction.ends("flux")
    model = construction.fitter.emulation(inputs.model).with_closed_forms(inputs.model)

    def evaluate(values):
        *means, flux = model.at(values)
        bins = profile("wstat", spectrum.source, spectrum.background, means, spectrum.scale)
        return bins.deviance.sum(), flux

    found, rim = Counter(fits=1), best.statistic + HEIGHT**2
    for point in (end.point for end in ends if not end.open):
        slack = SAME_END * (point.value - best.flux)
        statistic, flux = evaluate(point.fit.point)
        starts = np.array([point.fit.point, best.point, truth])
        found["ends"] += 1
        found["long"] += abs(flux - point.value) > abs(slack) or statistic > rim + 4 * SAME
        found["short"] += lowest_at(point.value + slack, evaluate, model, starts) < rim
    found["high"] += sherpas_lowest(session, [truth, best.point]) < best.statistic - SAME
    return found


def row(form: str, args) -> list[str]:
    seeds = range(args.seed, args.seed + args.spectra)
    sessions = (drawn(form, counts, seed) for counts in args.counts for seed in seeds)
    with mock.patch.object(Calibrator, "threshold", return_value=Threshold(HEIGHT, 0.01)):
        found = sum(map(faults, sessions), Counter())
    return [form, *(str(found[key]) for key in ("fits", "high", "ends", "short", "long"))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--counts", type=int, nargs="+", default=[100, 500])
    parser.add_argument("--spectra", type=int, default=25, help="for each number of counts")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    quiet()
    heading = ["form", "fits", "too high", "ends", "too short", "too long"]
    print_table(heading, (row(form, args) for form in FORMS))
