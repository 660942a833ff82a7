"""The speed and memory of `diagnose`, against a Sherpa loop in the same run."""

import os

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import absorbed
import cases
import numpy as np
from astropy.io import fits
from baseline import SherpaLoop
from memory import peak_megabytes
from sherpa.astro.data import DataPHA
from sherpa.astro.instrument import create_arf, create_delta_rmf
from sherpa.astro.ui.utils import Session
from sherpa.models import PowLaw1D
from spectra import BUNDLED, load, print_table, quiet

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.replicates.draws import Sampler
from sherpa_bkgstats.plugin.convert.remembering import forget_calls

NSIM, MOST_LOOPED = 10_000, 200
THREE = ("joint", "wstat", "fixed")


def seconds(function, repeat: int = 1, clock=time.perf_counter) -> float:
    """Return the least time of some calls."""
    times = []
    for _ in range(repeat):
        start = clock()
        function()
        times.append(clock() - start)
    return min(times)


def simulate(session: Session, methods=("wstat",), nsim: int = NSIM, **options) -> bs.Diagnosis:
    forget_calls()  # Each call is timed as a session's first.
    return bs.diagnose(
        session=session, methods=methods, nsim=nsim, seed=1, progress=False, **options
    )


def loop_seconds(loop: SherpaLoop, least: int, budget: float) -> float:
    """Return levmar's time a replicate, from at least so many, or as many as a budget allows."""
    # Cutting levmar short where it crawls saves hours, and only makes Sherpa look faster.
    each = loop.run(least, maxfev=400)[0]
    more = min(int(budget / each), MOST_LOOPED, loop.diagnosis.nsim)
    return loop.run(more, maxfev=400)[0] if more > least else each


def timed_case(session: Session, count: int, size: int) -> tuple[bs.Diagnosis, list[float]]:
    """Return the processor time a replicate of both calls, of the draws and of Sherpa loops."""
    results, times = [], []
    for methods, nsim in ((("wstat",), 2 * size), (None, size)):
        call = partial(simulate, session, methods, nsim)
        times.append(
            seconds(lambda call=call: results.append(call()), clock=time.process_time) / nsim
        )
    d = results[1]
    sampler = Sampler(d.comparison.spectrum, d.expected, 1)
    times.append(seconds(partial(sampler.batch, 1), 3, time.process_time) / sampler.batch_size)
    effort = {"joint": (2, 2.0), "wstat": (count, 4.0), "fixed": (2, 2.0)}
    loops = [loop_seconds(SherpaLoop(session, method, d), *effort[method]) for method in THREE]
    return results[0], [*times, loops[1], sum(loops)]


def ratio_cells(session: Session, count: int, size: int = 1000) -> tuple[list[float], list[str]]:
    """Return how many times faster both calls are than Sherpa, and a table's cells."""
    d, (wstat, default, draws, loop, loops) = timed_case(session, count, size)
    cells = [d.route, f"{1e3 * loop:.0f} ms", f"{1e6 * wstat:.0f} us", f"{wstat / draws:.0f}"]
    return [loop / wstat, loops / default], [
        *cells,
        f"{loop / wstat:.0f}",
        f"{loops / default:.0f}",
    ]


RATIO_HEADING = ["route", "Sherpa loop", "diagnose", "over draws", "ratio", "default call"]


def absorbed_ratios(response: str, models=None, count: int = 12, size: int = 1000) -> None:
    found = {counts: [] for counts in absorbed.COUNTS}

    def rows():
        for name, counts in product(models or absorbed.USUAL_MODELS, absorbed.COUNTS):
            session = absorbed.spectrum(name, counts, response)
            if models is None:
                absorbed.reset(session.get_source())
            ratios, cells = ratio_cells(session, count, size)
            found[counts].append(ratios)
            yield [name, str(counts), *cells]

    print(response)
    print_table(["model", "counts", *RATIO_HEADING], rows())
    summary = [
        [str(n), *(f"{x:.0f}" for x in np.r_[np.median(r, 0), np.min(r, 0)])]
        for n, r in found.items()
    ]
    print_table(
        ["counts", "median", "median, default call", "least", "least, default call"], summary
    )


def sherpa_ratios() -> None:
    makers = {
        "power law": cases.power_law,
        "absorbed power law and weak line": cases.absorbed_with_line,
        "four shape parameters": partial(cases.curved, 4),
        "five shape parameters": partial(cases.curved, 5),
    }
    print_table(
        ["case", *RATIO_HEADING], ([k, *ratio_cells(make(), 40)[1]] for k, make in makers.items())
    )


def elisa_cells(session: Session, python: str) -> list[str]:
    """Time ELISA's bootstrap of the same counts, by wstat and with a fixed background."""
    script, cells = Path(__file__).with_name("elisa_bootstrap.py"), []
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/3c273.pi", f"{folder}/3c273_bg.pi"]
        for file, data in zip(files, (session.get_data(), session.get_bkg()), strict=True):
            with fits.open(BUNDLED / Path(file).name) as hdus:
                hdus[1].data["COUNTS"], hdus[1].header["POISSERR"] = data.counts, True
                for name in {"GROUPING", "QUALITY"} & set(hdus[1].columns.names):
                    hdus[1].data[name] = name == "GROUPING"
                hdus.writeto(file, output_verify="ignore")
        files += [BUNDLED / "3c273.rmf", BUNDLED / "3c273.arf"]
        for stat in ("wstat", "pstat"):
            command = [python, script, stat, str(absorbed.true_values(session)["pl.norm"]), *files]
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode:
                cells.append("fails")
            else:
                each, valid = map(float, done.stdout.split()[-2:])
                cells.append(f"{1e3 * each:.1f} ms, {valid:.0%} valid")
    return cells


def added_replicates() -> None:
    """Time what each further replicate of an absorbed power law costs, with its reference fit.

    If ELISA_PYTHON names the Python of an environment with astro-elisa, that is timed too.
    """
    rows, elisa = [], os.environ.get("ELISA_PYTHON")
    for counts in absorbed.COUNTS:
        session = absorbed.spectrum("powerlaw", counts)
        few, many = (
            seconds(partial(simulate, session, nsim=n), 2, time.process_time) for n in (1000, 9000)
        )
        peer = elisa_cells(session, elisa) if elisa else []
        rows.append([str(counts), f"{1e6 * (many - few) / 8000:.0f} us", *peer])
    peers = ["ELISA, wstat", "ELISA, pstat"] if elisa else []
    print_table(["counts", "each added replicate", *peers], rows)


def diagonal(channels: int) -> Session:
    """A power law of a count a channel over a background of half that, on a diagonal response."""
    edges, channel = np.linspace(0.5, 8, channels + 1), np.arange(1, channels + 1)
    rng, model = np.random.default_rng(1), PowLaw1D("pl")
    data = DataPHA("source", channel, np.zeros(channels), exposure=1.0, backscal=0.5)
    data.set_arf(create_arf(edges[:-1], edges[1:]))
    data.set_rmf(create_delta_rmf(edges[:-1], edges[1:], 1, edges[:-1], edges[1:]))
    model.ampl = channels / 2.8
    data.counts = rng.poisson(model(edges[:-1], edges[1:]) + 0.5).astype(float)
    data.set_background(DataPHA("background", channel, rng.poisson(1, channels), exposure=1.0))
    session = Session()
    session.set_data(data)
    session.set_source(model)
    return session


def new_process(code: str) -> dict:
    """Return the arguments that run some code in a new Python process, silently."""
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return {"args": [sys.executable, "-c", code], "cwd": Path(__file__).parent, **silent}


def scaling() -> None:
    session, small, large = cases.power_law(), diagonal(1024), diagonal(10_240)
    usual = seconds(lambda: simulate(session), 2)
    one, two = (
        seconds(lambda w=w: simulate(session, nsim=10 * NSIM, workers=w), 2) for w in (1, 2)
    )
    narrow, wide = (seconds(lambda s=s: simulate(s, THREE, 2000)) for s in (small, large))
    d = simulate(session, nsim=2)
    sampler = Sampler(d.comparison.spectrum, d.expected, 1)
    draws = seconds(lambda: [*map(sampler.batch, range(1, 41))], 3) / (40 * sampler.batch_size)
    run = "from speed import *; quiet(); simulate(diagonal({}), nsim={}, workers=2)"
    million, widest = (
        peak_megabytes(**new_process(run.format(*size))) for size in ((1024, 10**6), (16384, 1000))
    )
    run = "from speed import *; quiet(); simulate(absorbed.spectrum({!r}, 300, {!r}), None, 1000)"
    usual_call = peak_megabytes(**new_process(run.format("mekal + powerlaw", "XMM-Newton pn")))
    demo = "exec(open('../examples/diagnose_spectrum.py').read().split('bs.set_bkg_method')[0])"
    starts = [
        partial(subprocess.run, **new_process(code), check=True)
        for code in ("import sherpa.astro.ui", demo)
    ]
    startup, whole = np.min([[seconds(start) for start in starts] for _ in range(5)], axis=0)
    rows = [
        ["two workers against one, 100,000 replicates", f"{one / two:.2f} times as fast"],
        ["10 times the replicates", f"{one / usual:.1f} times the time"],
        ["10 times the channels (10,240)", f"{wide / narrow:.1f} times the time"],
        [
            "a wstat replicate against its draws alone",
            f"{1e5 * one / NSIM:.0f} us, {1e6 * draws:.0f} us",
        ],
        ["a million replicates, 1,024 channels, wstat", f"{million:.0f} MB"],
        ["1,000 replicates, 16,384 channels, wstat", f"{widest:.0f} MB"],
        ["the default call for mekal + powerlaw on XMM-Newton pn", f"{usual_call:.0f} MB"],
        ["Sherpa's start-up", f"{startup:.1f} s"],
        ["the demo's report, after that", f"{whole - startup:.1f} s"],
    ]
    print_table(["measure", "result"], rows)


def observations() -> None:
    """Time the default call for data sets of 100 counts each, with free cross-normalisations."""

    def cell(name: str, count: int) -> str:
        session = f"absorbed.observations({name!r}, {100 * count}, {['Chandra ACIS'] * count})"
        code = f"from speed import *; quiet(); simulate({session}, None, 1000, workers=1)"
        drawn = absorbed.observations(name, 100 * count, ["Chandra ACIS"] * count)
        taken = seconds(partial(simulate, drawn, None, 1000, workers=1), 1, time.process_time)
        return f"{taken:.1f} s, {peak_megabytes(**new_process(code)):.0f} MB"

    counts, names = (1, 3, 10), ("powerlaw", "mekal", "diskbb + powerlaw")
    rows = ([name, *(cell(name, count) for count in counts)] for name in names)
    print_table(["model", *map(str, counts)], rows)


def single_fits() -> None:
    """Time ``ui.fit`` from the same start. Joint and its cstat have the same background model."""

    def prepared(method: str | None, stat: str = "wstat", background: bool = False):
        session, source, other = load(), PowLaw1D("pl"), PowLaw1D("bkg")
        session.set_source(source)
        if background:
            session.set_bkg_model(other)
        if method == "pgstat":
            session.get_bkg().counts = session.get_bkg().counts + 0.1
            session.get_bkg().staterror = np.sqrt(session.get_bkg().counts)
        session.set_stat(stat)
        bs.set_bkg_method(method, session=session)

        def fit() -> None:
            source.gamma, source.ampl, other.gamma, other.ampl = 1.5, 1e-4, 1.0, 1e-5
            session.fit()

        return fit

    names = ("wstat", "fixed", "rebinned", "pgstat", "joint")
    calls = [prepared(name) for name in names[:-1]]
    calls += [prepared("joint", background=True), prepared(None), prepared(None, "cstat", True)]
    # Taking turns keeps a change in the machine's speed from favouring any of them.
    *ours, wstat, cstat = 1e3 * np.min(
        [[seconds(fit) for fit in calls] for _ in range(100)], axis=0
    )
    theirs = [f"{wstat:.1f} ms (wstat)"] * 4 + [f"{cstat:.1f} ms (cstat)"]
    rows = [[n, f"{ms:.1f} ms", own] for n, ms, own in zip(names, ours, theirs, strict=True)]
    print_table(["ui.fit with", "time", "Sherpa's own"], rows)


PARTS = {
    "chandra": partial(absorbed_ratios, "Chandra ACIS"),
    "swift": partial(absorbed_ratios, "Swift XRT"),
    "xmm": partial(absorbed_ratios, "XMM-Newton pn", count=8),
    "harder": partial(absorbed_ratios, "Chandra ACIS", absorbed.HARDER_MODELS, 8, 100),
    "apec": partial(absorbed_ratios, "Chandra ACIS", absorbed.APEC_MODELS),
    "redshift": partial(absorbed_ratios, "Chandra ACIS", absorbed.REDSHIFT_MODELS, 8, 500),
    "sherpa": sherpa_ratios,
    "added": added_replicates,
    "fits": single_fits,
    "scaling": scaling,
    "observations": observations,
}

if __name__ == "__main__":
    quiet()
    simulate(cases.power_law(), None, 2)  # loads the compiled code
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
