"""How this package uses Numba: decorators, a safe cache, and memory without allocation.

Inside compiled code, an `Array` argument is often a bare pointer from `stack` or `address`.
"""

import hashlib
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

try:
    import numba
except ModuleNotFoundError as error:
    raise ImportError(
        f"crisp_ik needs Numba ({error}). Where apt has no python3-numba, run "
        'pip install "numba<0.69" "numpy<2"'
    ) from error
except AttributeError as error:
    if "coverage" not in str(error):
        raise
    raise ImportError(
        f"Numba cannot be imported beside a `coverage` older than 7.6.1 ({error}); run "
        "pip install --upgrade coverage"
    ) from error
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from crisp_ik.arrays import Array
from crisp_ik.engine.linking import LinkingCompiler, load_from_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Argument types of entry points. Inputs are read-only so that any array matches one signature.
INT = types.int64
FLOAT = types.float64
BOOL = types.boolean
IN_1D = types.Array(types.float64, 1, "C", readonly=True)
IN_2D = types.Array(types.float64, 2, "C", readonly=True)
IN_3D = types.Array(types.float64, 3, "C", readonly=True)
OUT_1D = types.Array(types.float64, 1, "C")
OUT_2D = types.Array(types.float64, 2, "C")
OUT_3D = types.Array(types.float64, 3, "C")

# Reordering lets sums vectorise. NaN and infinity keep their meaning: input checks rely on them.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_CACHE_SETTING = threading.Lock()
_INTERNAL = {
    "pipeline_class": LinkingCompiler,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    **_OPTIONS,
}


def inlined(function: Function) -> Function:
    """Compile a small function into each of its compiled callers."""
    return numba.njit(forceinline=True, fastmath=_FAST_MATH, **_INTERNAL)(function)


def compiled(function: Function) -> Function:
    """Compile a function that only compiled code calls. It cannot allocate."""
    # Said outright, or Numba would take it over from whichever caller is compiled first.
    return numba.njit(forceinline=False, fastmath=_FAST_MATH, **_INTERNAL)(function)


class EntryPoint:
    """A function for Python callers. It is compiled, or loaded from the cache, at its first use."""

    def __init__(
        self, function: Callable[..., Any], argument_types: tuple[Any, ...], brief: bool
    ) -> None:
        self._function = function
        self._argument_types = argument_types
        self._options = _OPTIONS | {"nogil": not brief}

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @cached_property
    def compiled(self) -> Any:
        """The same function without this wrapper, for callers that count nanoseconds."""
        dispatcher = numba.njit(fastmath=_FAST_MATH, no_cfunc_wrapper=True, **self._options)(
            self._function
        )
        with _CACHE_SETTING:
            users_folder = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = _cache_folder()
            try:
                dispatcher.enable_caching()
            except RuntimeError:
                pass  # Nowhere is writable, so each start compiles.
            finally:
                numba.config.CACHE_DIR = users_folder
        if not load_from_cache(dispatcher, self._argument_types):
            self._compile(dispatcher)
        dispatcher.disable_compile()
        return dispatcher

    def _compile(self, dispatcher: Any) -> None:
        if sys.stderr is not None and sys.stderr.isatty():
            _say_that_it_compiles()
        try:
            dispatcher.compile(self._argument_types)
        except OSError:
            if not dispatcher.signatures:  # Otherwise only the cache is lost: a full disk.
                raise


@cache
def _say_that_it_compiles() -> None:
    print("crisp_ik is compiling, once. `crisp-ik compile` does that ahead.", file=sys.stderr)


def entry_point(
    *argument_types: Any, brief: bool = False
) -> Callable[[Callable[..., Any]], EntryPoint]:
    """A `brief` one keeps the GIL, since giving it up would cost more than its work."""
    return lambda function: EntryPoint(function, argument_types, brief)


@cache
def _cache_folder() -> str:
    # Numba misses edits to a callee or a constant in another file, so the folder is named after
    # every source file that compiled code can import: the engine's, and those at the top.
    engine = Path(__file__).parent
    sources = [*engine.rglob("*.py"), *engine.parent.glob("*.py")]
    digest = hashlib.sha256()
    for source in sorted(sources):
        digest.update(source.read_bytes())
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(numba.config.CACHE_DIR or users_cache, "crisp_ik", digest.hexdigest()[:16])


@intrinsic(prefer_literal=True)
def stack(_context: Any, count: Any) -> Any:
    """Pointer to a constant number of unset floats, valid until the calling function returns."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        # Not Numba's own helper, which would zero the block on every call.
        with builder.goto_entry_block():
            block = builder.alloca(ir.ArrayType(ir.DoubleType(), count.literal_value))
        block.align = 64
        return builder.bitcast(block, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(count), generate


@intrinsic
def address(_context: Any, array: Any, offset: Any) -> Any:
    """Pointer to element `offset` of a contiguous float array, or of another pointer."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = arguments[0]
        if isinstance(array, types.Array):
            data = context.make_array(array)(context, builder, data).data
        return builder.gep(data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


@intrinsic
def as_singles(_context: Any, pointer: Any) -> Any:
    """The same memory, as twice as many single-precision floats."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType().as_pointer())

    return types.CPointer(types.float32)(pointer), generate


@intrinsic
def keep_scalar(_context: Any) -> Any:
    """Stop the calling function from being vectorised, which only slows loops over a few joints."""

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        builder.function.attributes.add("noimplicitfloat")

    return types.void(), generate


@inlined
def copy(source: Array, destination: Array, count: int) -> None:
    for i in range(count):
        destination[i] = source[i]


@inlined
def clear(values: Array, count: int) -> None:
    for i in range(count):
        values[i] = 0.0


@intrinsic
def monotonic(_context: Any) -> Any:
    """`time.monotonic` for compiled code."""

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        int32 = ir.IntType(32)
        int64 = ir.IntType(64)
        double = ir.DoubleType()
        with builder.goto_entry_block():
            timespec = builder.alloca(ir.LiteralStructType([int64, int64]))
        clock = builder.module.globals.get("clock_gettime") or ir.Function(
            builder.module, ir.FunctionType(int32, [int32, timespec.type]), "clock_gettime"
        )
        builder.call(clock, [int32(time.CLOCK_MONOTONIC), timespec])
        now = builder.load(timespec)
        seconds, nanos = (builder.sitofp(builder.extract_value(now, i), double) for i in (0, 1))
        return builder.fadd(seconds, builder.fmul(nanos, double(1e-9)))

    return types.float64(), generate


@intrinsic
def power_of_two(_context: Any, exponent: Any) -> Any:
    """2 ** exponent for a whole float of either precision, by writing the result's bits."""
    number = np.finfo(str(exponent))
    whole = ir.IntType(exponent.bitwidth)

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        # By way of 32 bits, which vectorises on more processors.
        integer = builder.sext(builder.fptosi(arguments[0], ir.IntType(32)), whole)
        biased = builder.add(integer, whole(number.maxexp - 1))
        return builder.bitcast(builder.shl(biased, whole(number.nmant)), arguments[0].type)

    return exponent(exponent), generate


# Now, while the files are still the ones that were imported.
_cache_folder()
