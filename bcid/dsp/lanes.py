"""Lanes: neighbouring numbers of a row, which a kernel holds in the processor's registers and works on all at once.

With lanes, a kernel reads like NumPy code on a slice of `LANES` columns. They are a small extension of Numba, and their
loads and stores check no bounds, so every matrix that they touch must be `padded`.

They are kept only for the products and inverses of small matrices: the covariances and tangents in `dsp.tangent`, and
the projections of `mspcsp`. There a plain loop would store each partial sum, and BLAS takes too long to call. The gate,
the filters and the levels are plain Numba, because lanes save a whole step less than a tenth there.

`load`, `store` and `full` are defined in NumPy first. That is what runs under NUMBA_DISABLE_JIT=1.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typeconv import Conversion

from bcid.dsp.kernel import kernel_part

LANES = 32
CACHE_LINE_BYTES = 64
# With AVX-512, the registers hold eight sets of lanes. Other processors hold two.
HAS_WIDE_REGISTERS = "+avx512f" in get_host_cpu_features()


def load(row: np.ndarray, column: int) -> np.ndarray:
    """row[column : column + LANES]. Compiled, it checks no bounds, so the row must be padded."""
    return row[column : column + LANES].copy()


def store(row: np.ndarray, column: int, lanes: np.ndarray) -> None:
    """The reverse of `load`. Compiled, it checks no bounds either."""
    row[column : column + LANES] = lanes


def full(number: float) -> np.ndarray:
    """The same number in every lane. An operation on lanes and a number does this by itself."""
    return np.full(LANES, number)


# What follows teaches Numba to compile those functions, and arithmetic on lanes, to LLVM's vector instructions.


class Lanes(types.Type):
    """Numba's type for `LANES` numbers. A single number converts to it."""

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


_NUMBERS = Lanes("lanes")
_ROW = types.float64[::1]
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@extending.register_model(Lanes)
class _HeldInRegisters(extending.models.PrimitiveModel):
    def __init__(self, models: Any, kind: Lanes) -> None:
        super().__init__(models, kind, _VECTOR)


@extending.lower_cast(types.Number, Lanes)
def _repeated(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_VECTOR(None), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))


def _address(context: Any, builder: Any, row: Any, column: Any) -> Any:
    start = context.make_array(_ROW)(context, builder, row).data
    return builder.bitcast(builder.gep(start, [column]), _VECTOR.as_pointer())


def _emit_load(context: Any, builder: Any, row: Any, column: Any) -> Any:
    return builder.load(_address(context, builder, row, column), align=8, typ=_VECTOR)


def _emit_store(context: Any, builder: Any, row: Any, column: Any, lanes: Any) -> Any:
    builder.store(lanes, _address(context, builder, row, column), align=8)
    return context.get_dummy_value()


def _define_function(function: Callable[..., Any], signature: Any, emit: Callable[..., Any]) -> None:
    """Compile each call of `function` to what `emit(context, builder, *arguments)` builds."""

    @functools.wraps(function)  # Numba reads the names of the parameters.
    def typer(*arguments: Any) -> Any:
        return signature

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return emit(context, builder, *arguments)

    extending.type_callable(function)(lambda context: typer)
    extending.lower_builtin(function, *signature.args)(lower)


def _define_operator(operation: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Compile `operation` to what `emit(builder, left, right)` builds, wherever an operand is lanes."""

    def typer(left: Any, right: Any) -> Any:
        return _NUMBERS(_NUMBERS, _NUMBERS) if _NUMBERS in (left, right) else None

    def lower(context: Any, builder: Any, _: Any, operands: Any) -> Any:
        return emit(builder, *operands)

    extending.type_callable(operation)(lambda context: typer)
    extending.lower_builtin(operation, _NUMBERS, _NUMBERS)(lower)


_define_function(load, _NUMBERS(_ROW, types.intp), _emit_load)
_define_function(store, types.void(_ROW, types.intp, _NUMBERS), _emit_store)
_define_function(full, _NUMBERS(_NUMBERS), lambda context, builder, repeated: repeated)
_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, where stores take half as long."""
    size = math.prod(shape)
    spare = np.zeros(size + CACHE_LINE_BYTES // 8)
    skipped = -spare.ctypes.data % CACHE_LINE_BYTES // spare.itemsize
    return spare[skipped : skipped + size].reshape(shape)


def padded_zeros(*shape: int) -> np.ndarray:
    """Zeros whose rows are widened to a whole number of `LANES`."""
    padding = -shape[-1] % LANES
    return aligned_zeros(*shape[:-1], shape[-1] + padding)


def padded(array: np.ndarray) -> np.ndarray:
    """A copy whose rows are widened with zeros to a whole number of `LANES`."""
    out = padded_zeros(*array.shape)
    out[..., : array.shape[-1]] = array
    return out


@kernel_part
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out = a @ b, where `b` and `out` are padded. For matrices of a few dozen rows, it is faster than BLAS.

    Both ways add up in the same order, and so give the same bits.
    """
    if HAS_WIDE_REGISTERS:
        _multiply_by_three_rows(a, b, out)
    else:
        _multiply_by_rows(a, b, out)


@kernel_part
def _multiply_by_rows(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for c in range(0, b.shape[1], LANES):
        for i in range(len(a)):
            total = full(0.0)
            for j in range(a.shape[1]):
                total = total + a[i, j] * load(b[j], c)
            store(out[i], c, total)


@kernel_part
def _multiply_by_three_rows(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """With three sums under way, a processor that has the registers for them never waits for one."""
    for c in range(0, b.shape[1], LANES):
        for first in range(0, len(a), 3):
            second = min(first + 1, len(a) - 1)
            third = min(first + 2, len(a) - 1)
            first_sum = second_sum = third_sum = full(0.0)
            for j in range(a.shape[1]):
                row = load(b[j], c)
                first_sum = first_sum + a[first, j] * row
                second_sum = second_sum + a[second, j] * row
                third_sum = third_sum + a[third, j] * row
            store(out[first], c, first_sum)
            store(out[second], c, second_sum)
            store(out[third], c, third_sum)


@kernel_part
def copy_rows(source: np.ndarray, target: np.ndarray, stride: int) -> None:
    """Copy every `stride`th row, in the columns that both have."""
    for t in range((len(source) + stride - 1) // stride):
        for c in range(min(source.shape[1], target.shape[1])):
            target[t, c] = source[t * stride, c]
