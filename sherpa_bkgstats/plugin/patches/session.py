"""Reading data sets and models out of a Sherpa session."""

from collections.abc import Callable, Sequence
from typing import Any

from sherpa.astro.data import DataPHA
from sherpa.models import Model

from ...errors import BkgStatsError
from ..stats.dataset_models import DatasetModels
from ..stats.statistics import BackgroundStat

Session = Any
Function = Callable[..., Any]
DataId = int | str | None


def find_session(session: Session | None) -> Session:
    """Return the given session, or that of ``sherpa.astro.ui``."""
    from sherpa.astro.ui import _session, utils  # Slow, and needless without a session.

    session = _session if session is None else getattr(session, "_session", session)
    if not isinstance(session, utils.Session):
        raise BkgStatsError("session= must be a sherpa.astro.ui.utils.Session.")
    return session


def new_session() -> Session:
    """Return a session that knows all of Sherpa's models, and puts no names into ``__main__``."""
    from sherpa.astro import ui

    session = ui.utils.Session()
    session.set_model_autoassign_func(lambda name, model: None)
    for name, wrapper in ui._session._model_types.items():
        session._model_types[name] = type(wrapper)(session, wrapper.modeltype)
    session._model_globals.update(session._model_types)
    return session


def selected_stat(session: Session) -> BackgroundStat | None:
    """Return the session's statistic if `set_bkg_method` set it."""
    stat = vars(session).get("_current_stat")
    return stat if isinstance(stat, BackgroundStat) and stat.selection is not None else None


def has_model(session: Session, idval: Any) -> bool:
    """Tell whether a data set has a source model."""
    return idval in session._sources or idval in session._models


def loaded_data(session: Session, idval: Any) -> Any:
    """Return a data set, or None if there is none of that id."""
    return session._data.get(idval)


def evaluate_model(session: Session, expression: str) -> Any:
    """Evaluate a model expression as ``set_source`` does."""
    return session._eval_model_expression(expression)


def dataset_models(session: Session, idval: Any, source: Model | None = None) -> DatasetModels:
    """Return a PHA data set with its models; ``source`` stands in for the session's own."""
    from sherpa.ui.utils import Session as PlainSession

    data = session._data[idval]
    full = source is None and idval in session._models
    if source is None and has_model(session, idval):
        source = session._get_model_status(idval)[0]
    if source is not None:
        # Fits table models to the data and applies a PSF, as Sherpa does before the response.
        source = PlainSession._add_convolution_models(session, idval, data, source, not full)
    return DatasetModels(
        idval,
        data,
        source,
        full=full,
        pileup=session._pileup_models.get(idval),
        bkg_sources=session._background_sources.get(idval, {}),
        bkg_counts=vars(session)["_background_models"].get(idval, {}),
    )


def chosen_ids(
    session: Session, id: DataId, otherids: Sequence[DataId], need_model: bool = True
) -> list[Any]:
    """Choose data sets as ``ui.fit`` does: those named, or all that have a source model."""
    loaded = session.list_data_ids()
    if not loaded:
        raise BkgStatsError("No data are loaded. Call load_pha first.")
    ids: list[Any] = list(dict.fromkeys(i for i in (id, *otherids) if isinstance(i, int | str)))
    if id is None:
        ids = [idval for idval in loaded if has_model(session, idval)] or loaded
    for idval in ids or [id]:
        if idval not in loaded:
            raise BkgStatsError(f"There is no data set {idval!r}. The loaded ones are {loaded}.")
        if need_model and not has_model(session, idval):
            raise BkgStatsError(f"Data set {idval} has no source model. Set one with set_source.")
    return ids


def require_pha(session: Session, ids: Sequence[Any]) -> None:
    """Raise an error unless all of the data sets are PHA spectra."""
    for idval in ids:
        if not isinstance(session._data[idval], DataPHA):
            raise BkgStatsError(
                f"Data set {idval} is not a PHA spectrum, so it has no background. Load it with "
                "load_pha, or pass plain counts as CountData."
            )
