"""How Sherpa's own commands come to use a method.

Sherpa offers no extension point for this, so a few of its private functions are wrapped while
some session has a method set. A wrapper acts only for a session whose statistic came from
`set_bkg_method`, and it stores nothing in that session's data or models. Hence nothing goes
stale, and ``set_stat`` or ``clean`` switches a method off as fully as ``set_bkg_method(None)``.
"""

from functools import wraps
from typing import Any
from weakref import WeakSet

from sherpa.astro.data import DataPHA

from . import data, fits, models, script, simulations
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
            (AstroSession, "_prepare_fit", fits.prepare_fit),
            (AstroSession, "_fit", fits.fit),
            (AstroSession, "_add_convolution_models", models.full_model),
            (AstroSession, "get_source", models.fresh_source),
            (serialize, "save_all", script.save_all),
        )
    ]
    hooks += [
        (AstroSession, "_background_models", property(models.background_models, store)),
        (fake, "fake_pha", simulations.without_observed_background(fake.fake_pha)),
        (LikelihoodRatioTest, "run", simulations.refusing_backgrounds(LikelihoodRatioTest.run)),
        (DataPHA, "_check_scale", data.on_a_copy(DataPHA._check_scale)),
    ]
    for owner, name, hook in hooks:
        _originals.append((owner, name, vars(owner).get(name, _ABSENT)))
        setattr(owner, name, hook)
