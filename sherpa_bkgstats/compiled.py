"""How array kernels are compiled, and the array type that they share."""

import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event, imputils
from numba.core.typing import templates
from numba.extending import (
    intrinsic,
    lower_getattr_generic,
    models,
    register_jitable,
    register_model,
)

Array: TypeAlias = np.ndarray
Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _kernel_sources() -> int:
    """Return a checksum of the files that hold compiled code or its constants."""
    root = Path(__file__).parent
    files = sorted(
        [root / "vectors.py", *root.glob("likelihood/*.py"), *root.glob("fitting/**/*.py")]
    )
    texts = [(file.name, file.read_bytes()) for file in files]
    compiled = rb"@(kernel|helper|formula|summing)"
    kept = [
        t for name, t in texts if name in ("terms.py", "workspace.py") or re.search(compiled, t)
    ]
    return zlib.crc32(b"".join(kept))


class _FirstRunNotice(event.Listener):
    """Explains the one long wait, when the solver is compiled."""

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if (function.__module__, function.__name__) == (
            f"{__package__}.fitting.solver.batch",
            "fit_batch",
        ):
            print("sherpa_bkgstats: compiling the solver, once; a minute or two.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstRunNotice())
# glibc returns large blocks to the system at once, unless it has seen a larger one freed. Each
# batch's arrays would then be mapped anew, which slows a bright run by a tenth or more.
np.empty(30 * 2**20, dtype=np.uint8)


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls: on first use, cached on disk, free of the GIL."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # No writable cache folder raises RuntimeError; the kernel is then compiled in each process.
    with suppress(RuntimeError, AttributeError, OSError):
        dispatcher.enable_caching()
        # Numba watches the date of a kernel's own file only, and would keep an outdated callee.
        index = dispatcher._cache._cache_file
        own = Path(function.__code__.co_filename).read_bytes()
        index._source_stamp = (zlib.crc32(own), _kernel_sources())
    return cast(Function, dispatcher)


def helper(function: Function, **options: Any) -> Function:
    """Compile a function into the kernels that call it. It may not allocate or return arrays.

    That spares it reference counting, which would cost as much as the arithmetic.
    """
    return cast(Function, register_jitable(_nrt=False, error_model="numpy", **options)(function))


def formula(function: Function) -> Function:
    """Make a helper for one bin, inlined into the loops over bins."""
    return helper(function, forceinline=True, fastmath={"contract"})


def summing(function: Function) -> Function:
    """Make a helper whose sums may be reordered, so that they use SIMD."""
    return helper(function, fastmath={"reassoc", "contract"})


class _Reference(numba.types.Type):
    """The address of a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@templates.infer_getattr
class _FieldTypes(templates.AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        field = dict(zip(kind.target.fields, kind.target, strict=True)).get(name)
        return _Reference(field) if isinstance(field, numba.types.BaseNamedTuple) else field


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, index)
    if isinstance(kind.target[index], numba.types.BaseNamedTuple):
        return field
    return imputils.impl_ret_borrowed(context, builder, kind.target[index], builder.load(field))


@intrinsic
def by_reference(typing_context: Any, fields: Any) -> Any:
    """In a kernel, return a stand-in for one of its arguments that is a named tuple.

    Numba hands a helper the tuple itself as hundreds of words, and the stand-in as one.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(fields)(fields), generate


@intrinsic
def call_python(typing_context: Any, address: Any, argument: Any) -> Any:
    """From compiled code, call the Python function whose ``id`` is ``address`` with an integer.

    Unlike a ctypes callback, this lets an exception or Ctrl-C through to the caller.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        state = python.gil_ensure()
        boxed = python.long_from_longlong(arguments[1])
        result = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), [boxed])
        python.decref(boxed)
        python.decref(result)
        python.gil_release(state)
        with builder.if_then(cgutils.is_null(builder, result), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return numba.void(numba.int64, numba.int64), generate
