"""Keeping a model's cached values from outliving XSPEC's settings.

Sherpa caches by parameter values and grid alone, but XSPEC's models also depend on the abundances,
the cross sections, the cosmology and the strings of ``set_xsxset``.
"""

import sys
import weakref
from typing import Any

from sherpa.models import Model


def clear_cache(model: Model | None) -> None:
    """Forget the cached values of all of a model's components."""
    if model is not None and hasattr(model, "cache_clear"):
        model.cache_clear()


class _Watch:
    """Clears a model's cache unless it was the last one seen, under the same settings."""

    def __init__(self) -> None:
        self._seen: tuple[Any, Any] | None = None

    def __call__(self, model: Model) -> None:
        if (xspec := sys.modules.get("sherpa.astro.xspec")) is None:
            return
        state = xspec.get_xsstate()
        if self._seen is None or self._seen[0]() is not model or self._seen[1] != state:
            clear_cache(model)
            self._seen = weakref.ref(model), state


clear_cache_if_stale = _Watch()
