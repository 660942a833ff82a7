"""What stands in for the functions that give a session's models."""

from typing import Any

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.models import Model

from ..stats.caches import clear_cache
from ..stats.models import ChannelSum
from ..stats.regions import source_region_model
from ..stats.statistics import BackgroundStat
from .session import Function, Session, dataset_models, selected_stat


def full_model(
    original: Function, stat: BackgroundStat, session: Session, id: Any, data: Any, *args: Any
) -> Model:
    idval = session._fix_id(id)
    if not isinstance(data, DataPHA) or args[0] is not session._get_model_status(idval)[0]:
        return original(session, id, data, *args)
    if data.counts is None:  # as in fake_pha, before its first draw
        return original(session, id, data, *args)
    return source_region_model(dataset_models(session, idval), stat.method, stat.backgrounds)


def fresh_source(
    original: Function, stat: BackgroundStat, session: Session, *args: Any, **kwargs: Any
) -> Model:
    """Give fluxes and plots the source as XSPEC's present settings have it."""
    clear_cache(source := original(session, *args, **kwargs))
    return source


class _View:
    """A dictionary of the session's, but for what ``get`` returns."""

    def __init__(self, stored: dict[Any, Any], get: Function) -> None:
        self._stored, self.get = stored, get

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stored, name)


def background_models(session: Session) -> Any:
    """Show Sherpa the joint method's background models as if ``set_bkg_full_model`` set them."""
    stored, stat = vars(session)["_background_models"], selected_stat(session)
    if stat is None or not stat.method.has_model:
        return stored

    def model(idval: Any, bkg_id: Any) -> Model | None:
        if bkg_id not in getattr(session._data.get(idval), "background_ids", ()):
            return None
        item = dataset_models(session, idval)
        if item.own_background:
            has_one = bkg_id in item.bkg_sources or bkg_id in item.bkg_counts
            return item.background_models()[bkg_id] if has_one else None
        item.read.spectrum.require(stat.method)
        spline, areas = stat.backgrounds.spline(item), item.read.backgrounds
        if len(areas) == 1:
            return spline
        share = areas[bkg_id].area / np.sum([part.area for part in areas.values()], axis=0)
        return ChannelSum([(spline, np.nan_to_num(share))], item.data)

    def models(idval: Any, default: Any = None) -> _View:
        return _View(stored.get(idval, {}), lambda bkg_id: model(idval, bkg_id))

    return _View(stored, models)
