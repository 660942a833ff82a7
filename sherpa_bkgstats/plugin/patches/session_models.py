"""What stands in for the functions that give a session's models."""

import re
from typing import Any

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.models import Model

from ..stats.backgrounds import spline_name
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


def _named_splines(session: Session, stat: BackgroundStat, text: str) -> dict[str, Model]:
    """Return the automatic backgrounds whose names are in some text."""
    words, splines = set(re.findall(r"\w+", text)), {}
    for idval, data in session._data.items() if stat.method.has_model else ():
        if (name := spline_name(idval)) in words and getattr(data, "background_ids", None):
            item = dataset_models(session, idval)
            if not item.own_background:
                splines[name] = stat.backgrounds.spline(item)
    return splines


def evaluate_expression(
    original: Function, stat: BackgroundStat, session: Session, expr: str, *args: Any, **kwargs: Any
) -> Any:
    """Let strings such as ``"autobkg.c0"`` name the automatic backgrounds."""
    known = session._model_globals
    session._model_globals = known | _named_splines(session, stat, str(expr))
    try:
        return original(session, expr, *args, **kwargs)
    finally:
        session._model_globals = known


def model_component(
    original: Function, stat: BackgroundStat, session: Session, name: str, *args: Any, **kwargs: Any
) -> Any:
    """Find an automatic background by its name, unless a component of the user's has that."""
    splines = {} if name in session._model_components else _named_splines(session, stat, name)
    return splines[name] if name in splines else original(session, name, *args, **kwargs)
