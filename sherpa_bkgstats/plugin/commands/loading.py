"""Setting up a session of its own for one PHA file, as the command line does."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sherpa.astro.data import DataPHA
from sherpa.models import Model

from ...errors import BkgStatsError
from ..convert.xspec import require_xspec
from ..patches.session import Session, evaluate_model, new_session
from ..pha.disk import keyword_on_file, on_disk

_EXAMPLE = "xstbabs.gal * xspowerlaw.pl"


@dataclass(frozen=True)
class Setup:
    """The model and the filter, and any files that take the place of those in the header.

    ``model`` is evaluated as Python, as Sherpa does, so it must come from the user alone.
    """

    model: str
    band: tuple[float, float] | None = None
    values: tuple[tuple[str, float], ...] = ()
    frozen: tuple[str, ...] = ()
    thawed: tuple[str, ...] = ()
    background: str | None = None
    arf: str | None = None
    rmf: str | None = None
    keep_bad: bool = False
    ungroup: bool = False
    abund: str | None = None
    xsect: str | None = None
    tables: tuple[tuple[str, str], ...] = ()


def session_with_model(setup: Setup) -> tuple[Session, Model]:
    """Return a new session that knows all of Sherpa's models, and the user's model made in it."""
    session = new_session()
    for name, file in setup.tables:
        require_xspec("--table")
        _load(partial(session.load_xstable_model, name), file, "XSPEC table model")
    try:
        model = evaluate_model(session, setup.model)
    except Exception as error:
        if re.search(r"name 'xs\w+' is not defined", str(error)):
            require_xspec(f"The model {setup.model}")
        raise BkgStatsError(f"{error}. Write it as for set_source: {_EXAMPLE}") from error
    if not isinstance(model, Model):
        raise BkgStatsError(f"{setup.model!r} is no model. Name each component, as in {_EXAMPLE}")
    parameters = {parameter.fullname.lower(): parameter for parameter in model.pars}
    changes: list[tuple[str, str, Any]] = [(name, "val", value) for name, value in setup.values]
    changes += [(name, "frozen", True) for name in setup.frozen]
    changes += [(name, "frozen", False) for name in setup.thawed]
    for name, attribute, value in changes:
        if name.lower() not in parameters:
            raise BkgStatsError(f"The model has no {name}, only: {', '.join(parameters)}.")
        try:
            setattr(parameters[name.lower()], attribute, value)
        except Exception as error:
            raise BkgStatsError(f"Cannot set {name}: {error}.") from error
    return session, model


def _load(load: Any, path: Path | str, what: str) -> None:
    if on_disk(path) is None:
        raise BkgStatsError(f"There is no file {path}. Check the name of the {what}.")
    try:
        load(str(path))
    except Exception as error:  # A file that is not what it should be can raise anything.
        raise BkgStatsError(f"Cannot read {path} as {what} in OGIP format: {error}") from error


def _check_complete(data: DataPHA, path: Path) -> None:
    if not data.background_ids:
        raise BkgStatsError(f"No background could be read for {path}. Name one with --background.")
    arf, rmf = data.get_response()
    if rmf is None:
        raise BkgStatsError(f"No RMF could be read for {path}. Name one with --rmf.")
    wanted = str(keyword_on_file(path, "ANCRFILE")).strip()
    if arf is None and wanted.lower() not in ("", "none"):
        raise BkgStatsError(f"The ARF {wanted} of {path} could not be read. Name it with --arf.")


def open_spectrum(path: Path, setup: Setup) -> Session:
    """Return a session with the spectrum loaded, filtered and modelled."""
    session, model = session_with_model(setup)
    _load(session.load_pha, path, "spectrum")
    if len(session.list_data_ids()) > 1:
        raise BkgStatsError(f"{path} holds several spectra (type II). Load it in Python, and pick.")
    data = session.get_data()
    for name, load, what in (
        (setup.arf, session.load_arf, "ARF"),
        (setup.rmf, session.load_rmf, "RMF"),
        (setup.background, session.load_bkg, "background"),
    ):
        if name is not None:
            for bkg_id in list(data.background_ids) if what == "background" else ():
                data.delete_background(bkg_id)
            _load(load, name, what)
    _check_complete(data, path)
    data.units = "energy"
    if setup.ungroup:
        data.ungroup()
    if data.quality is not None and data.grouped and not setup.keep_bad:
        data.ignore_bad()
    if setup.band is not None:
        data.notice(*setup.band)
    if data.quality is not None and not data.grouped and not setup.keep_bad:
        # Once ungrouped, QUALITY 2 on a group that fell short no longer means anything.
        data.mask = data.mask & ((data.quality == 0) | (setup.ungroup & (data.quality == 2)))
    session.set_source(model)
    return session
