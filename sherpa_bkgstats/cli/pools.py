"""Where a survey's spectra run: on local processes, or on a Dask cluster."""

import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from tqdm import tqdm

from ..errors import BkgStatsError
from .quiet import discard_output

Work = Callable[[str], dict[str, Any]]
# A file with its row, or with None if it killed the process that ran it.
Outcomes = Generator[tuple[str, dict[str, Any] | None], None, None]
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.2


def _prepare_worker() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    discard_output()  # for good, since Fortran models empty their buffers only at the end
    # tqdm's own lock is a semaphore, which Python reports as leaked when a worker is stopped.
    tqdm.set_lock(threading.RLock())
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        multiprocessing.connection.wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _until_broken(work: Work, queue: deque[str], workers: int, lost: list[str]) -> Outcomes:
    """Take files off the queue until it is empty or a worker dies; list those that were running."""
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, _prepare_worker)
    running: dict[Future[dict[str, Any]], str] = {}
    try:
        while queue or running:
            while queue and len(running) < workers:
                future = pool.submit(work, queue[0])
                running[future] = queue.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                row = future.result()
                yield running.pop(future), row
    except BrokenProcessPool:
        lost += running.values()
    finally:
        if running:
            for child in multiprocessing.active_children():
                child.terminate()
        pool.shutdown(cancel_futures=True)


def run_locally(work: Work, files: Sequence[str], workers: int) -> Outcomes:
    """Run on processes. Files that were running when one died are tried again, each alone."""
    queue = deque(files)
    while queue:
        suspects: list[str] = []
        yield from _until_broken(work, queue, min(workers, len(queue)), suspects)
        for file in suspects:
            guilty: list[str] = []
            yield from _until_broken(work, deque([file]), 1, guilty)
            if guilty:
                yield file, None


def _await_workers(client: Any, patience: float) -> None:
    """Return once the cluster has a worker. Until then say so, and in the end give up."""
    if client.nthreads():
        return
    tqdm.write(f"The Dask cluster has no workers. Waiting up to {patience:g} s.", file=sys.stderr)
    deadline = time.monotonic() + patience
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise BkgStatsError(
                f"The Dask cluster had no workers for {patience:g} s. Start some, or raise --wait, "
                "and repeat the command to resume."
            )
        time.sleep(_POLL_SECONDS)


def _on_cluster(client: Any, work: Work, files: Sequence[str], patience: float) -> Outcomes:
    from distributed import KilledWorker, as_completed

    names = dict(zip(client.map(work, files, pure=False), files, strict=True))
    finished = as_completed(names, loop=client.loop)
    while names:
        if not finished.has_ready():
            _await_workers(client, patience)
            time.sleep(_POLL_SECONDS)
            continue
        future = next(finished)
        try:
            row = future.result()
        except KilledWorker:
            row = None
        yield names.pop(future), row
        future.release()


def run_on_dask(work: Work, files: Sequence[str], address: str, patience: float) -> Outcomes:
    """Run on a cluster whose workers see the same files, and wait ``patience`` seconds for any.

    Dask blames all that a dying worker held, so each such file is tried again, alone.
    """
    try:
        from distributed import Client
    except ImportError as error:
        raise BkgStatsError(
            '--scheduler needs Dask. Install the "dask" extra, or run: pip install distributed'
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BkgStatsError(
            f"No Dask scheduler answers at {address}. Check the address."
        ) from error
    with client:
        suspects = []
        for file, row in _on_cluster(client, work, files, patience):
            if row is None:
                suspects.append(file)
            else:
                yield file, row
        for file in suspects:
            yield from _on_cluster(client, work, [file], patience)
