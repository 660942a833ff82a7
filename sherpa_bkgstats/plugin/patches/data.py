"""The private parts of Sherpa's PHA data sets."""

import copy
from collections.abc import Callable
from functools import wraps
from typing import Any

from sherpa.astro.data import DataPHA

from ...compiled import Array


def mark_regrouped(data: DataPHA) -> None:
    """Tell Sherpa that the grouping is no longer the file's, so that ``save_all`` writes it."""
    data._original_groups = False


def group_extremes(data: DataPHA, values: Array) -> tuple[Array, Array]:
    """Return the least and the greatest of the channels' values in each noticed group."""
    return data.apply_filter(values, data._min), data.apply_filter(values, data._max)


def flux_grid(data: DataPHA) -> tuple[Array, Array]:
    """Return the bins on which ``calc_energy_flux`` evaluates a model."""
    return data._get_indep(filter=False)


def attached(data: DataPHA) -> dict[str, Any]:
    """Return a store that is copied and saved with a data set. Sherpa's setter allows none."""
    return vars(data).setdefault("_bkgstats", {})


def on_a_copy(original: Callable[..., Any]) -> Callable[..., Any]:
    """Keep Sherpa from overwriting the zeros that mark a channel's scale as invalid."""

    @wraps(original)
    def check_scale(data: DataPHA, scale: Any, *args: Any, **kwargs: Any) -> Any:
        return original(data, copy.copy(scale), *args, **kwargs)

    return check_scale
