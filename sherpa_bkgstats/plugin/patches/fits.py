"""What stands in for the functions that build and run a session's fit."""

from typing import Any

from sherpa.astro.data import DataPHA

from ...errors import BkgStatsError
from ..stats.dataset_models import shared_background_notes
from ..stats.regions import fitted_regions
from ..stats.statistics import BackgroundStat, method_notes
from .session import Function, Session, dataset_models, has_model
from .starting import fit_to_minimum


def _fit_ids(session: Session, id: Any, otherids: Any) -> list[Any]:
    ids = session._get_fit_ids(id, otherids)
    for idval in ids:
        session.get_data(idval)  # raises Sherpa's own error for one that is not loaded
    return [idval for idval in ids if has_model(session, idval)]


def prepare_fit(
    original: Function, stat: BackgroundStat, session: Session, id: Any, otherids: Any = ()
) -> list[Any]:
    from sherpa.astro.ui.utils import BkgFitStore
    from sherpa.ui.utils import FitStore

    ids, fitting = _fit_ids(session, id, otherids), stat.selection.fitting
    if fitting is not None and fitting[0] == ids:
        return fitting[1]
    stores, items = [], []
    for idval in ids:
        data = session.get_data(idval)
        if not isinstance(data, DataPHA):
            stores.append(FitStore(idval, data, session.get_model(idval)))
            continue
        items.append(item := dataset_models(session, idval))
        for bkg_id, *fitted in fitted_regions(item, stat.method, stat.backgrounds):
            store = (
                FitStore(idval, *fitted) if bkg_id is None else BkgFitStore(idval, *fitted, bkg_id)
            )
            stores.append(store)
        stat.warn_once(method_notes(item, stat))
    stat.warn_once(shared_background_notes(items))
    if not stores:
        raise BkgStatsError("There is no source model to fit. Set one with set_source.")
    return stores


def fit(
    original: Function,
    stat: BackgroundStat,
    session: Session,
    id: Any = None,
    *otherids: Any,
    **kwargs: Any,
) -> None:
    def run_fit(**more: Any) -> None:
        original(session, id, *otherids, **kwargs | more)

    ids, selection = _fit_ids(session, id, otherids), stat.selection
    if kwargs.get("bkg_only") or not ids:
        run_fit()
        return
    try:
        selection.fitting = ids, session._prepare_fit(id, otherids)
        fit_to_minimum(run_fit, session, stat, ids)
    finally:
        selection.fitting = None
