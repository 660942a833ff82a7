"""What the user asked for on the command line, and carrying it out on one spectrum."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..diagnostics.bias.diagnosis import Diagnosis
from ..errors import BkgStatsError, BkgStatsWarning, NotDetectedError
from ..plugin.commands.loading import Setup, open_spectrum
from ..plugin.commands.simulating import diagnose
from ..plugin.patches.session import Session


@dataclass(frozen=True)
class Request:
    """All that a result depends on, but for the spectrum and the seed."""

    setup: Setup
    methods: tuple[str, ...] | None
    truth: tuple[tuple[str, float], ...]
    nsim: int
    coverage: bool
    reselect: bool


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back Sherpa's chatter, and our own warnings, which the results carry."""
    previous = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BkgStatsWarning)
            warnings.filterwarnings("ignore", module="sherpa|astropy")
            yield
    finally:
        logging.disable(previous)


def one_line(error: BaseException) -> str:
    """Return an error as a single line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, BkgStatsError) else f"{type(error).__name__}: {text}"


def diagnose_session(
    session: Session,
    request: Request,
    seed: int | None,
    workers: int = 1,
    progress: bool | None = False,
) -> Diagnosis:
    """Diagnose a spectrum that is loaded."""
    try:
        return diagnose(
            session=session,
            methods=request.methods,
            nsim=request.nsim,
            truth=dict(request.truth) or None,
            coverage=request.coverage,
            reselect=request.reselect,
            seed=seed,
            workers=workers,
            progress=progress,
        )
    except NotDetectedError as error:
        raise NotDetectedError(f"{error} On the command line, use --truth NAME=VALUE.") from error


def diagnose_file(
    path: Path, request: Request, seed: int | None, workers: int = 1, progress: bool | None = False
) -> Diagnosis:
    """Load a spectrum into a session of its own, and diagnose it."""
    with quietly():
        session = open_spectrum(path, request.setup)
        return diagnose_session(session, request, seed, workers, progress)
