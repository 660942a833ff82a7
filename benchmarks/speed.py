"""The speed and memory of `diagnose`, against a Sherpa loop in the same run."""

import os

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import cases
import numpy as np
from baseline import SherpaLoop
from memory import peak_megabytes
from sherpa.astro.data import DataPHA
from sherpa.astro.instrument import create_arf, create_delta_rmf
from sherpa.astro.ui.utils import Session
from sherpa.models import PowLaw1D
from spectra import load, print_table, quiet

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.replicates.draws import Sampler

NSIM = 10_000
THREE = ("joint", "wstat", "fixed")


def seconds(function, repeat: int = 1) -> float:
    """Return the least time of some calls."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def simulate(session: Session, methods=("wstat",), nsim: int = NSIM, **options) -> bs.Diagnosis:
    return bs.diagnose(
        session=session, methods=methods, nsim=nsim, seed=1, progress=False, **options
    )


def ratios() -> None:
    rows = []
    for label, make, methods, target in (
        ("power law; joint, wstat and fixed", cases.power_law, THREE, 100),
        ("power law; wstat", cases.power_law, ("wstat",), 50),
        ("absorbed power law and line; all three", cases.absorbed_with_line, THREE, 20),
        ("absorbed power law and line; wstat", cases.absorbed_with_line, ("wstat",), 20),
        ("four shape parameters; wstat", cases.not_emulated, ("wstat",), 3),
    ):
        session = make()
        warm = simulate(session, THREE, 200)
        loop = sum(SherpaLoop(session, method, warm).run(100)[0] for method in methods)
        ours = seconds(lambda s=session, m=methods: simulate(s, m)) / NSIM
        cells = [f"{1e3 * loop:.1f} ms", f"{1e6 * ours:.0f} us", f"{loop / ours:.0f}", str(target)]
        rows.append([label, warm.route, *cells])
    print_table(["case", "route", "Sherpa loop", "diagnose", "ratio", "target"], rows)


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
    sampler = Sampler(d.expected, d.comparison.spectrum.variance, 1)
    draws = seconds(lambda: [sampler.batch(i) for i in range(40)], 3) / (40 * sampler.batch_size)
    run = "from speed import *; quiet(); simulate(diagonal({}), nsim={}, workers=2)"
    million, widest = (
        peak_megabytes(**new_process(run.format(*size))) for size in ((1024, 10**6), (16384, 1000))
    )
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
        ["Sherpa's start-up", f"{startup:.1f} s"],
        ["the demo's report, after that", f"{whole - startup:.1f} s"],
    ]
    print_table(["measure", "result"], rows)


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
    fits = [prepared(name) for name in names[:-1]]
    fits += [prepared("joint", background=True), prepared(None), prepared(None, "cstat", True)]
    # Taking turns keeps a change in the machine's speed from favouring any of them.
    *ours, wstat, cstat = 1e3 * np.min([[seconds(fit) for fit in fits] for _ in range(100)], axis=0)
    theirs = [f"{wstat:.1f} ms (wstat)"] * 4 + [f"{cstat:.1f} ms (cstat)"]
    rows = [[n, f"{ms:.1f} ms", own] for n, ms, own in zip(names, ours, theirs, strict=True)]
    print_table(["ui.fit with", "time", "Sherpa's own"], rows)


if __name__ == "__main__":
    quiet()
    for part in sys.argv[1:] or ("ratios", "single_fits", "scaling"):
        {"ratios": ratios, "single_fits": single_fits, "scaling": scaling}[part]()
