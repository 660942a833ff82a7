"""How Sherpa's own commands come to use a method.

Sherpa offers no extension point for this, so a few of its private functions are wrapped while
some session has a method set. A wrapper acts only for a session whose statistic came from
`set_bkg_method`, and it stores nothing in that session's data or models. Hence nothing goes
stale, and ``set_stat`` or ``clean`` switches a method off as fully as ``set_bkg_method(None)``.
"""

import copy
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any
from weakref import WeakSet

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.models import Model

from ...errors import BkgStatsError
from ..stats.caches import clear_cache
from ..stats.dataset_models import shared_background_notes
from ..stats.models import ChannelSum, WithBackground
from ..stats.regions import fitted_regions, source_region_model
from ..stats.statistics import BackgroundStat, method_notes
from .script import method_script
from .session import Session, dataset_models, has_model, selected_stat
from .starting import fit_to_minimum

Function = Callable[..., Any]
_ABSENT = object()
_originals: list[tuple[Any, str, Any]] = []
_selections: "WeakSet[Selection]" = WeakSet()


class Selection:
    """Marks a statistic as a session's method, and remembers the one that it replaced."""

    # During a call of ``fit``, its data sets and their stores, so that they are built only once.
    fitting: tuple[list[Any], list[Any]] | None = None

    def __init__(self, previous: Any) -> None:
        self.__setstate__({"previous": previous})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Also runs when ``restore`` loads a session, in a process that has no hooks yet."""
        self.previous = state["previous"]
        if not _originals:
            _install()
        _selections.add(self)

    def end(self) -> None:
        """Take the hooks out, unless another session needs them."""
        _selections.discard(self)
        while _originals and not _selections:
            owner, name, original = _originals.pop()
            if original is _ABSENT:
                delattr(owner, name)
            else:
                setattr(owner, name, original)


def _when_selected(original: Function, replacement: Function) -> Function:
    @wraps(original)
    def hook(session: Session, *args: Any, **kwargs: Any) -> Any:
        stat = selected_stat(session)
        if stat is None:
            return original(session, *args, **kwargs)
        return replacement(original, stat, session, *args, **kwargs)

    return hook


def _fit_ids(session: Session, id: Any, otherids: Any) -> list[Any]:
    ids = session._get_fit_ids(id, otherids)
    for idval in ids:
        session.get_data(idval)  # raises Sherpa's own error for one that is not loaded
    return [idval for idval in ids if has_model(session, idval)]


def _prepare_fit(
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


def _fit(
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


def _full_model(
    original: Function, stat: BackgroundStat, session: Session, id: Any, data: Any, *args: Any
) -> Model:
    idval = session._fix_id(id)
    if not isinstance(data, DataPHA) or args[0] is not session._get_model_status(idval)[0]:
        return original(session, id, data, *args)
    if data.counts is None:  # as in fake_pha, before its first draw
        return original(session, id, data, *args)
    return source_region_model(dataset_models(session, idval), stat.method, stat.backgrounds)


def _fresh_source(
    original: Function, stat: BackgroundStat, session: Session, *args: Any, **kwargs: Any
) -> Model:
    """Give fluxes and plots the source as XSPEC's present settings have it."""
    clear_cache(source := original(session, *args, **kwargs))
    return source


def _save_all(
    original: Function, stat: BackgroundStat, session: Session, fh: Any = None, **kwargs: Any
) -> None:
    """Write Sherpa's script as with no method set, then the lines that set it."""
    lines, out = method_script(session, stat), sys.stdout if fh is None else fh
    out.write("import numpy as np\n")  # Sherpa 4.17 writes np.float64(...) under NumPy 2.
    session._current_stat = stat.selection.previous
    try:
        original(session, fh, **kwargs)
    finally:
        session._current_stat = stat
    out.write("\n".join(lines) + "\n")


class _View:
    """A dictionary of the session's, but for what ``get`` returns."""

    def __init__(self, stored: dict[Any, Any], get: Function) -> None:
        self._stored, self.get = stored, get

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stored, name)


def _background_models(session: Session) -> Any:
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


def _without_observed_background(original: Function) -> Function:
    """Keep ``fake_pha`` from drawing on a background that was fitted to the old counts."""

    @wraps(original)
    def fake_pha(data: DataPHA, model: Model, *args: Any, **kwargs: Any) -> Any:
        replaced = isinstance(model, ChannelSum) and kwargs.get("include_bkg_data")
        if isinstance(model, WithBackground) or replaced:
            model = model.parts[0]
        return original(data, model, *args, **kwargs)

    return fake_pha


def _refusing_backgrounds(original: Function) -> Function:
    """Stop ``plot_pvalue``, which simulates no background."""

    @wraps(original)
    def run(fit: Any, *args: Any, **kwargs: Any) -> Any:
        if isinstance(fit.stat, BackgroundStat):
            raise BkgStatsError(
                "Sherpa's plot_pvalue does not redraw the background, so its p-value would be "
                "wrong. Use likelihood_ratio(null, alternative) from sherpa_bkgstats."
            )
        return original(fit, *args, **kwargs)

    return staticmethod(run)


def _on_a_copy(original: Function) -> Function:
    """Keep Sherpa from overwriting the zeros that mark a channel's scale as invalid."""

    @wraps(original)
    def check_scale(data: DataPHA, scale: Any, *args: Any, **kwargs: Any) -> Any:
        return original(data, copy.copy(scale), *args, **kwargs)

    return check_scale


def _install() -> None:
    from sherpa.astro import fake
    from sherpa.astro.ui import serialize
    from sherpa.astro.ui.utils import Session as AstroSession
    from sherpa.sim import LikelihoodRatioTest

    def store(session: Session, value: Any) -> None:
        session.__dict__["_background_models"] = value

    hooks: list[tuple[Any, str, Any]] = [
        (owner, name, _when_selected(getattr(owner, name), replacement))
        for owner, name, replacement in (
            (AstroSession, "_prepare_fit", _prepare_fit),
            (AstroSession, "_fit", _fit),
            (AstroSession, "_add_convolution_models", _full_model),
            (AstroSession, "get_source", _fresh_source),
            (serialize, "save_all", _save_all),
        )
    ]
    hooks += [
        (AstroSession, "_background_models", property(_background_models, store)),
        (fake, "fake_pha", _without_observed_background(fake.fake_pha)),
        (LikelihoodRatioTest, "run", _refusing_backgrounds(LikelihoodRatioTest.run)),
        (DataPHA, "_check_scale", _on_a_copy(DataPHA._check_scale)),
    ]
    for owner, name, hook in hooks:
        _originals.append((owner, name, vars(owner).get(name, _ABSENT)))
        setattr(owner, name, hook)
