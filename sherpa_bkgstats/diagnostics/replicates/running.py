"""Running lots in order: here, on threads or on any executor, with a progress bar."""

import os
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, Literal, Protocol, get_args

from ...compiled import Array
from ...errors import BkgStatsError, whole_number
from ...fitting.emulation.emulator import ModelOutOfReach
from ...progress import progress_bar
from .draws import Sampler, choose_seed

RouteChoice = Literal["auto", "exact"]

MAX_NSIM = 10_000_000
MAX_WORKERS = 1024
_LOTS_A_TASK = 4  # for an executor, where each task carries a copy of the emulator


@dataclass(frozen=True)
class Run:
    """How many replicates to draw, and how to run them."""

    nsim: int
    seed: int
    progress: bool | None = None
    workers: int = 1
    executor: Executor | None = None
    route: RouteChoice = "auto"


def usable_cores() -> int:
    """Return the cores that this process may use, which a batch system sets below the machine's."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def make_run(
    nsim: Any,
    seed: Any,
    progress: bool | None,
    workers: Any,
    executor: Any,
    route: RouteChoice = "auto",
) -> Run:
    """Check the arguments that every simulation takes."""
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    if executor is not None and not hasattr(executor, "submit"):
        raise BkgStatsError("executor must be a concurrent.futures executor, or None.")
    if route not in get_args(RouteChoice):
        raise BkgStatsError(f'route must be "auto" or "exact", not {route!r}.')
    return Run(
        whole_number("nsim", nsim, 2, MAX_NSIM),
        choose_seed(seed),
        progress,
        whole_number("workers", 1 if workers is None else workers, 1, MAX_WORKERS),
        executor,
        route,
    )


class Job(Protocol):
    """What to do with each lot of counts, given its `Sampler.shifts`."""

    def __call__(self, counts: Array, shifts: Array | None) -> Any: ...

    def is_portable(self, first: Any) -> bool:
        """Tell from its first lot's result whether other lots are worth giving to workers."""


def _run_lot(job: Job, sampler: Sampler, nsim: int, index: int) -> Any:
    first = index * sampler.lot_size
    return job(*sampler.replicates(first, min(first + sampler.lot_size, nsim)))


def _run_task(job: Job, sampler: Sampler, nsim: int, indices: range) -> list[Any]:
    """Return the results of some lots, with None for each that needs the true model."""
    results = [None] * len(indices)
    for k, index in enumerate(indices):
        with suppress(ModelOutOfReach):
            results[k] = _run_lot(job, sampler, nsim, index)
    return results


def run_lots(job: Job, sampler: Sampler, run: Run) -> Generator[Any, None, None]:
    """Yield each lot's result, in order."""
    nlots = -(-run.nsim // sampler.lot_size)
    with progress_bar(run.progress, run.nsim, "replicates", leave=bool(run.progress)) as bar:
        for index, result in enumerate(_results(job, sampler, run, nlots)):
            yield _run_lot(job, sampler, run.nsim, index) if result is None else result
            bar.update(min(sampler.lot_size, run.nsim - index * sampler.lot_size))


def _results(job: Job, sampler: Sampler, run: Run, nlots: int) -> Iterator[Any]:
    """Yield each lot's result, or None for one that is left to this thread."""
    # The first lot runs here in any case, so that workers find the solver compiled.
    yield (first_result := _run_lot(job, sampler, run.nsim, 0))
    if (run.executor is None and run.workers == 1) or not job.is_portable(first_result):
        yield from [None] * (nlots - 1)
        return
    pending: deque[Future[list[Any]]] = deque()
    with ExitStack() as stack:
        executor, size = run.executor, _LOTS_A_TASK
        window = 2 * max(run.workers, usable_cores())
        if executor is None:
            executor, size = ThreadPoolExecutor(run.workers), 1
            stack.callback(executor.shutdown, wait=False)
        stack.callback(lambda: [future.cancel() for future in pending])
        for first in range(1, nlots, size):
            indices = range(first, min(first + size, nlots))
            pending.append(executor.submit(_run_task, job, sampler, run.nsim, indices))
            if len(pending) > window:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
