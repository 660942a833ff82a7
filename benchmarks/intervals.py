"""The coverage, width and speed of measure's intervals, beside those of Sherpa's conf.

    python benchmarks/intervals.py coverage --draws 400
    python benchmarks/intervals.py calls --draws 6
    python benchmarks/intervals.py speed

An interval holds the truth if the test at the true value accepts it. So ``coverage`` makes only
that test on each draw, by the code behind ``measure``, and simulates its threshold only if the
outcome is in doubt. The coverage of conf is that of the chi-squared threshold on the same
profile. ``calls`` holds both shortcuts to real calls of ``measure`` and ``conf`` on the first of
the same draws, and gives the widths.
"""

import argparse
import itertools
import sys
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from absorbed import part, spectrum
from drawn import (
    Sky,
    draw_counts,
    percent,
    seed_of,
    stream_table,
    unchecked_tables,
    with_counts,
)
from spectra import quiet

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.inference.curves import NEAR, Curve
from sherpa_bkgstats.diagnostics.inference.inversion import end_at_zero
from sherpa_bkgstats.diagnostics.inference.measurement import DEFAULT_NSIM
from sherpa_bkgstats.diagnostics.inference.profiling import Target
from sherpa_bkgstats.diagnostics.inference.stratified import two_sided_sigma
from sherpa_bkgstats.diagnostics.inference.thresholds import Calibrator
from sherpa_bkgstats.diagnostics.observed.fitter import ObservedFitter
from sherpa_bkgstats.diagnostics.replicates.running import Run
from sherpa_bkgstats.diagnostics.replicates.tails import share_error
from sherpa_bkgstats.likelihood.methods import METHODS
from sherpa_bkgstats.plugin.convert.reading import read_inputs
from sherpa_bkgstats.plugin.convert.remembering import forget_calls

MODELS = {
    "power law, nH 0": lambda: (0.0, part("powerlaw", "hot", PhoIndex=1.8)),
    "power law, nH 0.5": lambda: (0.5, part("powerlaw", "hot", PhoIndex=1.8)),
    "mekal, nH 0.05": lambda: (0.05, part("mekal", "hot", kT=2.0, switch=0)),
}
COUNTS, BACKGROUNDS, CONFIDENCES = (20, 100), (0.1, 3.0), (0.9, 0.683)
QUANTITIES = ("nH", "slope or kT", "unabsorbed flux")
TIMED = (("powerlaw", 30), ("powerlaw", 100), ("powerlaw", 4000), ("zphabs * zpowerlw", 100))
BAND = (0.5, 7.0)
# A simulated threshold is taken to lie within these of chi-squared's, in the root of the rise.
IN_DOUBT = (-0.6, 1.2)


class Cell:
    """A true source over a true background, which is in units of the source's counts."""

    def __init__(self, model: str, counts: float, background: float, label: str = "") -> None:
        self.names = [model, str(counts), f"{background:g}"]
        self.label, self.sky = " ".join([*self.names, label]), Sky(background * counts)
        column, emitter = MODELS[model]()
        self.source = part("TBabs", "gal", nH=column) * emitter
        emitter.norm = emitter.norm.val * counts / self.sky.folded(self.source).sum()
        self.means = self.sky.means(self.sky.folded(self.source))
        self.session, self.fluxes = self.sky.session, {"bare": bs.Flux(*BAND, model=emitter)}
        self.session.set_source(self.source)
        self.parameters = self.source.get_thawed_pars()[:2]
        self.truth = {parameter.fullname: parameter.val for parameter in self.parameters}
        self.truth["bare"] = self.session.calc_energy_flux(*BAND, model=emitter)
        self.inputs = read_inputs(None, (), self.session, {}, fluxes=self.fluxes)

    def draws(self, count: int) -> Iterator[tuple[np.ndarray, int]]:
        """Yield counts, each with a seed for its replicates."""
        seeds = itertools.count(seed_of(self.label))
        return zip(draw_counts(self.means, self.label, count), seeds, strict=False)

    def outcomes(self, counts: np.ndarray, seed: int, confidences=CONFIDENCES) -> dict:
        """Tell, by procedure and confidence, whether each quantity's interval holds its truth."""
        inputs, run = with_counts(self.inputs, counts), Run(DEFAULT_NSIM, seed)
        fitter, joint = ObservedFitter(inputs), METHODS["joint"]
        fit, found = fitter.fit(joint), defaultdict(list)
        targets = [Target(fitter, own.fullname, signed=True) for own in self.parameters]
        targets.append(Target(ObservedFitter(inputs.with_flux("bare")), "flux", signed=True))
        true_point = np.r_[inputs.model.values, fit.coefficients]
        curves = [Curve(target, joint, fit) for target in targets]
        points = [c.at(x, [true_point]) for c, x in zip(curves, self.truth.values(), strict=True)]
        for confidence in confidences:
            sigma = two_sided_sigma(confidence)
            calibrator = Calibrator(inputs, joint, fit, confidence, run)
            zero = end_at_zero(curves[-1], calibrator)
            for curve, point in zip(curves, points, strict=True):
                covered = point.height < sigma
                found["conf", confidence].append(covered)
                # With no detection the shapes are unconstrained, and the flux may be zero.
                if zero and (not curve.target.is_flux or point.value < curve.best.value):
                    covered = True
                elif IN_DOUBT[0] < point.height - sigma < IN_DOUBT[1]:
                    covered = point.height < calibrator.threshold(curve, point).height + NEAR
                found["measure", confidence].append(covered)
        return found


def cells(label: str) -> Iterator[Cell]:
    return (Cell(*case, label) for case in itertools.product(MODELS, COUNTS, BACKGROUNDS))


def coverage(draws: int, label: str) -> None:
    keys = [(name, c) for c in CONFIDENCES for name in ("measure", "conf")]
    pooled = defaultdict(list)

    def row(names: list[str], outcomes: list[dict]) -> list[str]:
        columns = (np.transpose([each[key] for each in outcomes]) for key in keys)
        errors = ", ".join(f"{100 * share_error(c, len(outcomes)):.1f}" for c in CONFIDENCES)
        return [*names, *(" / ".join(map(percent, column)) for column in columns), errors]

    def rows() -> Iterator[list[str]]:
        for cell in cells(label):
            with unchecked_tables():
                outcomes = [cell.outcomes(*draw) for draw in cell.draws(draws)]
            model, counts, background = cell.names
            for group in ((model, "", ""), ("", counts, ""), ("", "", background), ("all", "", "")):
                pooled[group] += outcomes
            yield row(cell.names, outcomes)
        yield from (row([*group], pooled[group]) for group in sorted(pooled, reverse=True))

    print(f"Coverage in % of {' / '.join(QUANTITIES)}; {draws} draws a cell.\n")
    figures = (f"{name} {confidence:.0%}" for name, confidence in keys)
    stream_table(["model", "counts", "background", *figures, "errors"], rows())


def sherpa_conf(cell: Cell) -> dict[str, tuple[float, float]]:
    """Return the 90% intervals of a real call of conf, after a joint fit from the truth."""
    session, free = cell.session, cell.source.get_thawed_pars()
    truth, ends = [parameter.val for parameter in free], {}
    bs.set_bkg_method("joint", session=session)
    session.set_conf_opt("sigma", two_sided_sigma(0.9))
    session.set_conf_opt("parallel", False)
    try:
        session.fit()
        session.conf(*cell.parameters)
        found = session.get_conf_results()
        for own, value, down, up in zip(
            cell.parameters, found.parvals, found.parmins, found.parmaxes, strict=True
        ):
            ends[own.fullname] = (
                own.min if down is None else value + down,
                own.max if up is None else value + up,
            )
    except Exception:  # conf gives up in several ways, which are counted.
        pass
    finally:
        bs.set_bkg_method(None, session=session)
        for parameter, value in zip(free, truth, strict=True):
            parameter.val = value
    return ends


def calls(draws: int, label: str) -> None:
    tallies = defaultdict(lambda: defaultdict(list))
    for cell in cells(label):
        tally = tallies[cell.names[1]]
        for counts, seed in cell.draws(draws):
            with unchecked_tables():
                shortcut = cell.outcomes(counts, seed, [0.9])
            cell.sky.load(counts)
            m = bs.measure(fluxes=cell.fluxes, method="joint", seed=seed, session=cell.session)
            conf = sherpa_conf(cell)
            tally["conf fails"].append(not conf)
            for k, (name, truth) in enumerate(cell.truth.items()):
                own = m[name]
                inside = own.low <= truth <= own.high
                tally["measure"].append(inside == shortcut["measure", 0.9][k])
                if name in conf:
                    low, high = conf[name]
                    tally["conf"].append((low <= truth <= high) == shortcut["conf", 0.9][k])
                    tally[QUANTITIES[k]].append((own.high - own.low, high - low))
            print(cell.label, {key: values[-1] for key, values in tally.items()}, file=sys.stderr)

    def rows() -> Iterator[list[str]]:
        for counts, tally in tallies.items():
            shares = [
                f"{sum(tally[k])} of {len(tally[k])}" for k in ("measure", "conf", "conf fails")
            ]
            widths = []
            for quantity in QUANTITIES[:2]:
                ours, theirs = np.transpose(tally[quantity])
                low, median, high = np.quantile(ours / theirs, [0.16, 0.5, 0.84])
                widths.append(
                    f"{np.median(ours):.2f} / {np.median(theirs):.2f}; "
                    f"{median:.2f} ({low:.2f}-{high:.2f})"
                )
            yield [counts, *shares, *widths]

    heading = ["counts", "measure as its shortcut", "conf as its shortcut", "conf fails"]
    stream_table([*heading, *(f"width of {q}: ours / conf; ratio" for q in QUANTITIES[:2])], rows())


def speed(draws: int, label: str) -> None:
    def seconds(model: str, counts: float, seed: int) -> tuple[float, float]:
        session = spectrum(model, counts, seed=seed)
        emitter = next(own for own in session.get_source() if own.name == "pl")
        bands = (0.5, 2), (2, 10)
        fluxes = {f"band{k}": bs.Flux(*band, model=emitter) for k, band in enumerate(bands)}
        forget_calls()
        start = time.process_time()
        bs.measure(fluxes=fluxes, seed=seed, session=session)
        middle = time.process_time()
        session.set_stat("wstat")
        session.set_conf_opt("sigma", two_sided_sigma(0.9))
        session.set_conf_opt("parallel", False)
        session.fit()
        session.conf()
        for band in bands:
            session.sample_flux(emitter, *band, num=1000, numcores=1)
        return middle - start, time.process_time() - middle

    def rows() -> Iterator[list[str]]:
        seconds("powerlaw", 4000, 0)  # loads the compiled code
        for model, counts in TIMED:
            ours, theirs = np.median([seconds(model, counts, 1 + k) for k in range(draws)], axis=0)
            yield [model, str(counts), f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"]

    stream_table(["model", "counts", "measure (s)", "Sherpa (s)", "ratio"], rows())


PARTS = {"coverage": (coverage, 400), "calls": (calls, 6), "speed": (speed, 3)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--draws", type=int, help="the number of spectra in each cell")
    parser.add_argument("--label", default="", help="any text, for other draws")
    args = parser.parse_args()
    quiet()
    function, default = PARTS[args.part]
    function(args.draws or default, args.label)
