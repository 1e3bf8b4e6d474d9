"""Compilation of the numerical kernels with Numba, their cache, and their SIMD vectors.

Numba vectorises long loops by itself, but not short ones, such as hNN's over eight widths η. LLVM
maps these operations to whatever vector instructions the processor has.
"""

import hashlib
import math
import operator
import pickletools
import tempfile
from collections import deque
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba import extending, types
from numba.extending import models, overload, register_model

from moireplate.resources import cache_folder

_njit: Any = numba.njit
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp", "nnan"},
}


def _is_intact(path: Path) -> bool:
    """Return whether a cache file has complete pickles: two in an index, and otherwise one."""
    try:
        with path.open("rb") as file:
            for _ in range(2 if path.suffix == ".nbi" else 1):
                deque(pickletools.genops(file), maxlen=0)
    except (OSError, ValueError, OverflowError, MemoryError):
        return False
    return True


@cache
def _cache_folder(sources: Path) -> Path | None:
    """Return the cache for this version of a package's kernels and this processor, if writable.

    Numba itself would miss an edit to an inlined helper. Jobs that share such a folder can only
    ever write the same files, each by an atomic rename, so they need no lock.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(binding.get_host_cpu_features().flatten().encode())
    for source in [Path(__file__), *sorted(sources.glob("*.py"))]:
        digest.update(source.read_bytes())
    folder = (
        cache_folder() / "compiled" / f"{binding.get_host_cpu_name()}-{digest.hexdigest()[:16]}"
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        # Numba fails on a damaged file, but compiles again when one is missing.
        files = list(folder.rglob("*.nb[ic]"))
        if not all(map(_is_intact, files)):
            for file in files:
                file.unlink(missing_ok=True)
    except OSError:
        return None
    return folder


def kernel(function: Any) -> Any:
    """Compile a function that Python calls, and cache it if the user's cache can be written."""
    config: Any = numba.config
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return _njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = before


def step(function: Any) -> Any:
    """Compile a step of a kernel, which is inlined and so costs no call. It must not allocate."""
    return _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


intrinsic: Any = extending.intrinsic

WIDTH, SINGLE_WIDTH = 8, 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ("contract",)


class _SimdType(types.Type):
    def __init__(self, scalar: Any, vector: Any) -> None:
        super().__init__(name=f"Simd({scalar})")
        self.scalar, self.vector = scalar, vector


_DOUBLES = _SimdType(types.float64, _VECTOR)
_SIMD_TYPES = {
    types.float64: _DOUBLES,
    types.float32: _SimdType(types.float32, ir.VectorType(ir.FloatType(), SINGLE_WIDTH)),
}
register_model(_SimdType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = _SIMD_TYPES[kind.dtype].vector
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row], source_etype=vector)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _broadcast(builder: Any, value: Any, vector: Any) -> Any:
    if value.type == vector:
        return value
    first = builder.insert_element(ir.Constant(vector, None), value, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * vector.count)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Return one row of a contiguous array (rows, 8 or 16) as a SIMD vector."""
    simd = _SIMD_TYPES[array.dtype]

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4, typ=simd.vector)

    return simd(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, _SIMD_TYPES[array.dtype]), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Return the sum of a vector's eight doubles."""

    def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        (vector,) = args
        for half in (4, 2, 1):
            vector = builder.fadd(vector, _shuffle(builder, vector, [n ^ half for n in range(8)]))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_DOUBLES), generate


@intrinsic
def exp(_: Any, value: Any) -> Any:
    """Return exp(x) for −700 < x ≤ 0, to rounding, as 2ⁿ times a Taylor series in x − n ln 2."""

    def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        def times_plus(left: Any, right: Any, added: Any) -> Any:
            return builder.fadd(builder.fmul(left, right, flags=_FLAGS), added, flags=_FLAGS)

        def constant(number: float) -> Any:
            return ir.Constant(_VECTOR, [number] * WIDTH)

        signature = ir.FunctionType(_VECTOR, [_VECTOR])
        rint = builder.module.declare_intrinsic("llvm.rint.v8f64", fnty=signature)
        exponent = builder.call(rint, [builder.fmul(args[0], constant(1 / math.log(2)))])
        remainder = times_plus(exponent, constant(-math.log(2)), args[0])
        series = constant(0.0)
        for order in range(13, -1, -1):
            series = times_plus(series, remainder, constant(1 / math.factorial(order)))
        # This sum's low bits are the exponent field of 2ⁿ.
        words = ir.VectorType(ir.IntType(64), WIDTH)
        field = builder.bitcast(builder.fadd(exponent, constant(2.0**52 + 1023)), words)
        power = builder.shl(field, ir.Constant(words, [52] * WIDTH))
        return builder.fmul(series, builder.bitcast(power, _VECTOR))

    return _DOUBLES(_DOUBLES), generate


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        simd = left if isinstance(left, _SimdType) else right

        def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
            both = (_broadcast(builder, value, simd.vector) for value in args)
            return getattr(builder, instruction)(*both, flags=_FLAGS)

        return simd(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures.
        for simd in _SIMD_TYPES.values():
            if simd in (left, right) and {left, right} <= {simd, simd.scalar}:
                return lambda left, right: apply(left, right)
        return None

    overload(symbol, inline="always")(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
