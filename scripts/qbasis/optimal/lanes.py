"""Short vectors of floats that live in SIMD registers, for use inside kernels.

The sweep loops over events inside a loop over states, which compilers do not vectorise. With these it
handles WIDTH states at a time. LLVM splits a vector to fit the processor. Nothing checks array bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from qbasis.arrays import Floats
from qbasis.compiled import kernel

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + WIDTH]"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _LANES(array, types.int64), build


def _store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """array.flat[start : start + WIDTH] = lanes"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _LANES), build


def _repeat(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))

    return _LANES(types.float64), build


def _lanewise(operation: Any) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, arguments: operation(builder, *arguments)

    return intrinsic(typed)


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
repeat: Any = intrinsic(_repeat)
add = _lanewise(lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
subtract = _lanewise(lambda builder, a, b: builder.fsub(a, b))
multiply = _lanewise(lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@kernel(inline="always")
def store_before(array: Floats, start: int, stop: int, lanes: Any, scratch: Floats) -> None:
    """Like `store`, but leave array[stop:] alone."""
    if start + WIDTH <= stop:
        store(array, start, lanes)
    else:
        store(scratch, 0, lanes)
        for lane in range(stop - start):
            array[start + lane] = scratch[lane]
