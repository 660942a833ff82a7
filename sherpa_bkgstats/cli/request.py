"""What the user asked for on the command line, and carrying it out on one spectrum."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..diagnostics.bias.diagnosis import Diagnosis
from ..errors import BkgStatsError, NotDetectedError
from ..likelihood.methods import MethodName
from ..plugin.commands.loading import Setup, open_spectrum, session_with_model
from ..plugin.commands.simulating import diagnose
from ..plugin.convert.xspec import describe_xspec, xspec_tables
from ..plugin.patches.session import Session
from .quiet import quietly


@dataclass(frozen=True)
class Request:
    """All that a result depends on, but for the spectrum and the seed."""

    setup: Setup
    methods: tuple[MethodName, ...] | None
    truth: tuple[tuple[str, float], ...]
    nsim: int
    coverage: bool
    reselect: bool


@contextmanager
def prepared(setup: Setup) -> Iterator[None]:
    """Work quietly, and with XSPEC's tables as the user chose them."""
    with quietly(), xspec_tables(setup.abund, setup.xsect):
        yield


def xspec_settings(setup: Setup) -> list[str]:
    """Check the model, and return XSPEC's settings for it as lines."""
    with prepared(setup):
        return list(describe_xspec([session_with_model(setup)[1]]))


def one_line(error: BaseException) -> str:
    """Return an error as a single line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, BkgStatsError) else f"{type(error).__name__}: {text}"


def _band_notes(d: Diagnosis, asked: tuple[float, float] | None) -> list[str]:
    """Point out a result that its reader would take for that of another band."""
    band = d.comparison.provenance.band
    if asked is None or band is None or np.allclose(band, asked, rtol=0.05, atol=0.02):
        return []
    return [
        f"The fit and the flux are for {band[0]:.3g}-{band[1]:.3g} keV, where the fitted bins end, "
        "not for the band asked for. If wide groups are the cause, use --ungroup."
    ]


def diagnose_session(
    session: Session,
    request: Request,
    seed: int | None,
    workers: int = 1,
    progress: bool | None = False,
) -> Diagnosis:
    """Diagnose a spectrum that is loaded."""
    try:
        d = diagnose(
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
    return replace(d, notes=(*d.notes, *_band_notes(d, request.setup.band)))


def diagnose_file(
    path: Path, request: Request, seed: int | None, workers: int = 1, progress: bool | None = False
) -> Diagnosis:
    """Load a spectrum into a session of its own, and diagnose it."""
    with prepared(request.setup):
        session = open_spectrum(path, request.setup)
        return diagnose_session(session, request, seed, workers, progress)
