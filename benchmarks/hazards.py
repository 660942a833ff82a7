"""Which of XSPEC's models end the process, or hang, at values that a search may try.

Each model is called as the package calls it, in a child process, along each of its free parameters
and at random points within their limits. With glibc, a write outside an array shows at once under

    LD_PRELOAD=libc_malloc_debug.so.0 MALLOC_CHECK_=3 python benchmarks/hazards.py
"""

import argparse
import multiprocessing
import os
import signal
import tempfile
import time

import absorbed
import atomic
import numpy as np
from sherpa.astro import xspec
from spectra import print_table

from sherpa_bkgstats.plugin.convert.guarding import GuardedModel

EDGES = np.linspace(0.1, 11, 219)
GRID = EDGES[:-1].copy(), EDGES[1:].copy()
# A call that takes this many seconds has hung. A model is left after so many seconds or faults.
HUNG, SECONDS, FAULTS = 5, 10, 3
KINDS = xspec.XSAdditiveModel, xspec.XSMultiplicativeModel, xspec.XSConvolutionKernel


def model_names() -> list[str]:
    kinds = {name: kind for name, kind in vars(xspec).items() if isinstance(kind, type)}
    return [n[2:] for n, kind in kinds.items() if issubclass(kind, KINDS) and kind not in KINDS]


def trial_values(parameter) -> np.ndarray:
    """Return the limits, values between them on both scales, and those at the grid's ends."""
    low, high = max(parameter.min, -1e6), min(parameter.max, 1e6 * max(abs(parameter.val), 1))
    wide = np.geomspace(max(low, 1e-4), max(high, 1e-4), 14)
    ends = np.outer(EDGES[[0, -1]], [0.99, 1, 1.01])
    return np.unique(np.clip(np.r_[np.linspace(low, high, 5), wide, ends.ravel()], low, high))


def trial_points(parameters, count: int) -> list[tuple[float, ...]]:
    """Return the start, points that differ from it in one parameter, and random ones."""
    start, rng = [par.val for par in parameters], np.random.default_rng(1)
    values = [trial_values(par) for par in parameters]
    along = [[*start[:j], x, *start[j + 1 :]] for j, own in enumerate(values) for x in own]
    anywhere = np.transpose([rng.choice(own, count) for own in values])
    return [tuple(map(float, point)) for point in (start, *rng.permutation([*along, *anywhere]))]


def call_at(model, parameters, points, reached) -> None:
    """Call a model at each point from ``reached`` on. Its messages and questions go nowhere."""
    for stream in range(3):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    os.chdir(tempfile.gettempdir())  # Some models leave files behind.
    function, end = GuardedModel(model, parameters, GRID), time.monotonic() + SECONDS
    signal.alarm(HUNG)
    if not 0 < np.abs(function(points[0])).sum() < np.inf:  # It lacks its data.
        reached.value = 0
        return
    while reached.value < len(points) and time.monotonic() < end:
        signal.alarm(HUNG)
        function(points[reached.value])
        reached.value += 1
    reached.value = len(points)


def faults(name: str, count: int) -> list[list[str]] | None:
    """Return a row for each fault of a model, or None if it does not run here."""
    try:
        model = absorbed.part(name, "m", **{"switch": 0} if "mek" in name or "mk" in name else {})
    except AttributeError:  # It needs a later XSPEC.
        return None
    free = [p for p in model.pars if p.name != "norm" and (not p.frozen or p.name == "Redshift")]
    model = model(absorbed.pl()) if isinstance(model, xspec.XSConvolutionKernel) else model
    points, fork = trial_points(free, count), multiprocessing.get_context("fork")
    reached, rows = fork.Value("i", 0, lock=False), []
    while reached.value < len(points) and len(rows) < FAULTS:
        child = fork.Process(target=call_at, args=(model, free, points, reached))
        child.start()
        child.join()
        if not reached.value:
            return None
        if reached.value < len(points):
            values = zip(free, points[reached.value], strict=True)
            where = ", ".join(f"{par.name} = {x:.4g}" for par, x in values if x != par.val)
            rows.append([name, "hangs" if child.exitcode == -signal.SIGALRM else "ends", where])
            reached.value += 1
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=150, help="of random points")
    parser.add_argument("names", nargs="*", default=model_names())
    args, tried = parser.parse_args(), []
    atomic.use_invented_data(temperatures=51, forest=20)

    def rows():
        for name in args.names:
            if (found := faults(name, args.count)) is not None:
                tried.append(name)
                yield from found

    print_table(["model", "fault", "where"], rows())
    print(f"{len(tried)} of {len(args.names)} models ran.")
