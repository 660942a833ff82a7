"""Evaluating a Sherpa model at other parameter values, leaving no trace."""

from collections.abc import Callable, Sequence

from sherpa.models import Model, Parameter

from ...compiled import Array


def model_function(
    model: Model, parameters: Sequence[Parameter], grid: tuple[Array, ...]
) -> Callable[[tuple[float, ...]], Array]:
    """Return a model's values on a grid as a function of the values of ``parameters``."""
    # The public setter enforces limits, and changes what `reset` returns to.
    stores = [vars(parameter) for parameter in parameters]
    # A cache knows nothing of XSPEC's settings, and its key costs more than many a model.
    parts = [model, *model] if hasattr(model, "parts") else [model]
    caches = [vars(part) for part in parts if "_cache_size" in vars(part)]
    for part in parts:
        getattr(part, "cache_clear", bool)()
    calc, pars = model.calc, model.pars

    def function(values: tuple[float, ...]) -> Array:
        saved, sizes = [s["_val"] for s in stores], [cache["_cache_size"] for cache in caches]
        try:
            for store, value in zip(stores, values, strict=True):
                store["_val"] = value
            for cache in caches:
                cache["_cache_size"] = 0
            return calc([par.val for par in pars], *grid)
        finally:
            for store, value in zip(stores, saved, strict=True):
                store["_val"] = value
            for cache, size in zip(caches, sizes, strict=True):
                cache["_cache_size"] = size

    return function
