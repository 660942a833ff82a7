"""Evaluating a Sherpa model at other parameter values, leaving no trace."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from sherpa.models import Model, Parameter

from ...compiled import Array
from ..stats.caches import clear_cache
from .hazards import guarded_calc

# Each part of a model remembers its values at so many points: more than a table's axis has.
_REMEMBERED = 64
# A cache's key costs more than many a model. So caches are only used if each of the first few
# calls has taken this many seconds. They change no value.
_TIMED_CALLS, _SLOW = 3, 4e-4
_ABSENT = object()

T = TypeVar("T")
# An object's attributes, the name of one, and its value during a call.
Setting = tuple[dict[str, Any], str, Any]


def _call_with(settings: list[Setting], call: Callable[[], T]) -> T:
    saved = [(store, key, store.get(key, _ABSENT)) for store, key, _ in settings]
    try:
        for store, key, value in settings:
            store[key] = value
        return call()
    finally:
        for store, key, value in saved:
            store[key] = value
            if value is _ABSENT:
                del store[key]


def _value_settings(parameters: Sequence[Parameter], values: tuple[float, ...]) -> list[Setting]:
    # The public setter enforces limits, and changes what `reset` returns to.
    return [(vars(par), "_val", value) for par, value in zip(parameters, values, strict=True)]


def linked_values(
    model: Model, parameters: Sequence[Parameter]
) -> Callable[[tuple[float, ...]], list[float]]:
    """Return all of a model's parameter values as a function of those of ``parameters``."""
    pars = model.pars
    if [*map(id, pars)] == [*map(id, parameters)]:
        return list
    return lambda values: _call_with(
        _value_settings(parameters, values), lambda: [par.val for par in pars]
    )


def compiled_call(model: Model, values: Sequence[float], lo: Array, hi: Array) -> Array:
    """Return an XSPEC model on any grid, past its cache."""
    return np.asarray(model._calc(values, lo, hi), dtype=float)


def model_function(
    model: Model, parameters: Sequence[Parameter], grid: tuple[Array, ...]
) -> Callable[[tuple[float, ...], bool], Array]:
    """Return a model's values on a grid as a function of the values of ``parameters``.

    Its second argument asks for a fresh evaluation, which no cache answers.
    """
    parts = list(dict.fromkeys([model, *model] if hasattr(model, "parts") else [model]))
    uncached: list[Setting] = []
    cached: list[Setting] = []
    for part in parts:
        clear_cache(part)  # A cache knows nothing of XSPEC's settings.
        if (store := vars(part)).get("_cache_size"):
            uncached.append((store, "_cache_size", 0))
            # A cache of our own spares a part when only its norm, or another part, has changed.
            cached += [(store, "_cache_size", _REMEMBERED), (store, "_cache", {})]
        if safe := guarded_calc(part):
            for settings in (uncached, cached):
                settings.append((store, "_calc", safe))
    calc, pars = model.calc, model.pars
    durations: list[float] = []

    def function(values: tuple[float, ...], fresh: bool) -> Array:
        timing, started = len(durations) < _TIMED_CALLS, time.perf_counter()
        settings = _value_settings(parameters, values)
        settings += uncached if timing or fresh or min(durations) < _SLOW else cached
        found = _call_with(settings, lambda: calc([par.val for par in pars], *grid))
        if timing:
            durations.append(time.perf_counter() - started)
        return found

    return function
