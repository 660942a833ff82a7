"""Remembering the slow calls of XSPEC's models from one command to the next.

Most of a slow model's time goes into its grids and tables, which every command makes anew, and a
survey for every source. XSPEC's values depend only on what `_context` lists and on the parameters,
so a result is the same whatever has been remembered.
"""

import hashlib
import os
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence

import numpy as np
from sherpa.models import BinaryOpModel, Model, Parameter

from ...compiled import Array
from ..patches.parameters import linked_values
from .defaults import is_xspec
from .guarding import FAILURES, Point
from .xspec import require_xspec

# Calls that have taken over so many seconds are kept, up to so many bytes in all.
_SLOW, _MAX_BYTES = 2e-4, 80e6


class _Store:
    """Arrays by key. Those that have gone unused for longest make room for new ones."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, Array] = OrderedDict()
        self._bytes = 0

    def get(self, key: Hashable) -> Array | None:
        if (values := self._kept.get(key)) is None:
            return None
        self._kept.move_to_end(key)
        return values.astype(float)

    def put(self, key: Hashable, values: Array) -> None:
        single = values.astype(np.float32)  # That is all the precision that most models have.
        self._kept[key] = own = single if np.array_equal(single, values) else values.copy()
        self._bytes += own.nbytes
        while self._bytes > _MAX_BYTES:
            self._bytes -= self._kept.popitem(last=False)[1].nbytes

    def clear(self) -> None:
        self._kept.clear()
        self._bytes = 0


_store = _Store()
forget_calls = _store.clear


def _structure(model: Model) -> tuple[object, ...] | None:
    """Return what a model is made of; None unless all of it is XSPEC's own."""
    if not (is_xspec(model) or type(model) is BinaryOpModel):
        return None
    parts = tuple(map(_structure, getattr(model, "parts", ())))
    own = [getattr(model, name, None) for name in ("op", "addmodel", "etable")]
    if file := getattr(model, "filename", None):
        own += [os.path.abspath(file), os.path.exists(file) and os.path.getmtime(file)]
    return None if None in parts else (type(model), parts, *own)


def _context(model: Model, grid: tuple[Array, ...]) -> Hashable | None:
    if (structure := _structure(model)) is None:
        return None
    xspec = require_xspec(model.name)
    settings = repr((xspec.get_xsstate() | {"chatter": None}, xspec.get_xsabundances()))
    # A digest, since each command's copy of the grid would outweigh a frozen factor's one call.
    digest = hashlib.sha256(settings.encode() + np.array(grid, dtype=float).tobytes()).digest()
    return structure, digest


def remembering(
    function: Callable[[Point], Array],
    model: Model,
    parameters: Sequence[Parameter],
    grid: tuple[Array, ...],
) -> Callable[[Point], Array]:
    """Return a model's function of some parameters, which looks its slow calls up first.

    The first spectrum that it finds is computed again. If that has changed, as it would with a
    data file, then all calls are forgotten.
    """
    if (context := _context(model, grid)) is None:
        return function
    all_values, confirmed = linked_values(model, parameters), False

    def remembered(point: Point) -> Array:
        nonlocal confirmed
        try:
            key = context, *all_values(point)
        except FAILURES:
            return function(point)
        if (known := _store.get(key)) is not None and confirmed:
            return known
        start = time.perf_counter()
        values = function(point)
        if known is None:
            if time.perf_counter() - start > _SLOW and np.isfinite(values).all():
                _store.put(key, values)
        elif np.array_equal(values, known):
            confirmed = bool(np.ptp(known))  # With no norm or no column, any data give the same.
        else:
            forget_calls()
        return values

    return remembered
