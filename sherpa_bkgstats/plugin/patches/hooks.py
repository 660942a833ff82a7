"""How Sherpa's own commands come to use a method.

Sherpa offers no extension point for this, so a few of its private functions are wrapped while
some session has a method set. A wrapper acts only for a session whose statistic came from
`set_bkg_method`, and it builds all anew from the session, so nothing goes stale. The wrappers go
when the last such statistic is replaced, by ``set_stat``, ``clean`` or ``restore`` alike.
"""

from functools import wraps
from typing import Any
from weakref import WeakSet, finalize

from sherpa.astro.data import DataPHA

from . import data, fits, guessing, plots, projections, script, session_models, simulations
from .session import Function, Session, selected_stat

_ABSENT = object()
_originals: list[tuple[Any, str, Any]] = []
_selections: "WeakSet[Selection]" = WeakSet()


class Selection:
    """Marks a statistic as a session's method, and remembers the one that it replaced."""

    # During a call of ``fit``, its data sets and their stores, so that they are built only once.
    fitting: tuple[list[Any], list[Any]] | None = None

    def __init__(self, previous: Any) -> None:
        self.__setstate__({"previous": previous})
        self.sessions = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Also runs when ``restore`` loads a session, in a process that has no hooks yet."""
        self.previous, self.sessions = state["previous"], 1
        _selections.add(self)
        if not _originals:
            _install()
        # ``restore`` drops a statistic without passing the setter.
        finalize(self, _uninstall_if_unused).atexit = False


def _uninstall_if_unused() -> None:
    while _originals and not list(_selections):
        owner, name, original = _originals.pop()
        if original is _ABSENT:
            delattr(owner, name)
        else:
            setattr(owner, name, original)


def _replace_stat(session: Session, stat: Any) -> None:
    """Set a session's statistic, and end a method that no session has any longer."""
    old = selected_stat(session)
    session.__dict__["_current_stat"] = stat
    if selected_stat(session) is not None:
        stat.selection.sessions += 1
    if old is not None:
        old.selection.sessions -= 1
        if not old.selection.sessions:
            _selections.discard(old.selection)
            old.selection = None
            _uninstall_if_unused()


def _attribute(name: str, getter: Function | None = None, setter: Function | None = None) -> Any:
    """Return a property that watches the reading or the setting of a session's attribute."""

    def get(session: Session) -> Any:
        if name not in vars(session):
            raise AttributeError(name)
        return vars(session)[name] if getter is None else getter(session)

    return property(get, setter or (lambda session, value: session.__dict__.update({name: value})))


def _when_selected(original: Function, replacement: Function) -> Function:
    @wraps(original)
    def hook(session: Session, *args: Any, **kwargs: Any) -> Any:
        stat = selected_stat(session)
        if stat is None:
            return original(session, *args, **kwargs)
        return replacement(original, stat, session, *args, **kwargs)

    return hook


def _install() -> None:
    from sherpa.astro import fake
    from sherpa.astro.plot import ComponentModelPlot, OrderPlot
    from sherpa.astro.ui import serialize
    from sherpa.astro.ui import utils as astro_utils
    from sherpa.fit import Fit
    from sherpa.plot import IntervalProjection, RegionProjection
    from sherpa.sim import MCMC, LikelihoodRatioTest, ReSampleData
    from sherpa.ui import utils

    session = astro_utils.Session
    hooks: list[tuple[Any, str, Any]] = [
        (
            session,
            "_background_models",
            _attribute("_background_models", session_models.background_models),
        ),
        (session, "_current_stat", _attribute("_current_stat", setter=_replace_stat)),
    ]
    # These take a session first, and are replaced only for one that has a method.
    hooks += [
        (owner, name, _when_selected(getattr(owner, name), replacement))
        for owner, name, replacement in (
            (session, "_prepare_fit", fits.prepare_fit),
            (session, "_fit", fits.fit),
            (session, "_add_convolution_models", session_models.full_model),
            (session, "get_source", session_models.fresh_source),
            (session, "_eval_model_expression", session_models.evaluate_expression),
            (session, "_get_model_component", session_models.model_component),
            (serialize, "save_all", script.save_all),
        )
    ]
    # These tell by their arguments whether to act.
    hooks += [
        (owner, name, wrap(getattr(owner, name)))
        for owner, name, wrap in (
            (Fit, "guess", guessing.guess),
            (IntervalProjection, "calc", projections.projection),
            (RegionProjection, "calc", projections.projection),
            (utils, "get_components_helper", plots.with_background),
            (astro_utils, "has_pha_response", plots.gives_counts),
            (ComponentModelPlot, "prepare", plots.scaling_the_spline),
            (OrderPlot, "prepare", plots.source_alone),
            (fake, "fake_pha", simulations.without_observed_background),
            (LikelihoodRatioTest, "run", simulations.refusing_pvalue),
            (ReSampleData, "call", simulations.refusing_resampling),
            (MCMC, "get_draws", simulations.refusing_arf_samplers),
            (DataPHA, "_check_scale", data.on_a_copy),
        )
    ]
    for owner, name, hook in hooks:
        _originals.append((owner, name, vars(owner).get(name, _ABSENT)))
        setattr(owner, name, hook)
