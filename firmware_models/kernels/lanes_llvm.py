"""Teaches numba the operations of `lanes`, as LLVM vector instructions. Imported with numba, not before."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from firmware_models.kernels import lanes
from firmware_models.kernels.lanes import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_ALIGNMENT = ir.Constant(_INDEX, 8)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _define(function: Any, result: Any, parameters: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """`emit` takes the builder and the arguments. An array arrives as a pointer."""

    def typer(*given: Any) -> Any:
        fits = len(given) == len(parameters) and all(map(isinstance, given, parameters))
        return result if fits and all(getattr(one, "layout", "C") == "C" for one in given) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = []
        for numba_type, value in zip(signature.args, arguments, strict=True):
            if isinstance(numba_type, types.Array):
                data = context.make_array(numba_type)(context, builder, value).data
                value = builder.bitcast(data, ir.DoubleType().as_pointer())
            elif isinstance(numba_type, types.Integer):
                value = context.cast(builder, value, numba_type, types.int64)
            values.append(value)
        emitted = emit(builder, *values)
        return context.get_dummy_value() if result is types.none else emitted

    # numba reads the typer's signature, so it needs one parameter for each argument.
    typers = [
        lambda a: typer(a),
        lambda a, b: typer(a, b),
        lambda a, b, c: typer(a, b, c),
        lambda a, b, c, d: typer(a, b, c, d),
    ]
    type_callable(function)(lambda _: typers[len(parameters) - 1])
    lower_builtin(function, *parameters)(lower)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    return _shuffle(builder, builder.insert_element(empty, value, ir.Constant(_INDEX, 0)), [0] * WIDTH)


def _place(builder: Any, array: Any, start: Any, count: Any) -> tuple[Any, ...]:
    numbers = ir.Constant(ir.VectorType(_INDEX, WIDTH), list(range(WIDTH)))
    mask = builder.icmp_signed("<", numbers, _splat(builder, builder.trunc(count, _INDEX)))
    return builder.bitcast(builder.gep(array, [start]), _VECTOR.as_pointer()), _ALIGNMENT, mask


def _load(builder: Any, *place: Any) -> Any:
    return _call(
        builder, "llvm.masked.load.v8f64.p0", _VECTOR, *_place(builder, *place), ir.Constant(_VECTOR, None)
    )


def _store(builder: Any, array: Any, start: Any, count: Any, values: Any) -> None:
    _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), values, *_place(builder, array, start, count))


def _any_less(builder: Any, left: Any, right: Any) -> Any:
    flags = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", flags, ir.Constant(flags.type, 0))


def _total(builder: Any, values: Any) -> Any:
    for distance in (4, 2, 1):
        values = builder.fadd(values, _shuffle(builder, values, [lane ^ distance for lane in range(WIDTH)]))
    return builder.extract_element(values, ir.Constant(_INDEX, 0))


_PLACE, _ONE, _TWO = (types.Array, types.Integer, types.Integer), (_LanesType,), (_LanesType,) * 2
_define(lanes.load, _LANES, _PLACE, _load)
_define(lanes.store, types.none, _PLACE + _ONE, _store)
_define(lanes.splat, _LANES, (types.Float,), _splat)
_define(
    lanes.doubled, _LANES, _ONE, lambda builder, x: _shuffle(builder, x, [lane // 2 for lane in range(WIDTH)])
)
_define(
    lanes.swapped, _LANES, _ONE, lambda builder, x: _shuffle(builder, x, [lane ^ 1 for lane in range(WIDTH)])
)
_define(
    lanes.where_less,
    _LANES,
    _TWO * 2,
    lambda builder, a, b, c, d: builder.select(builder.fcmp_ordered("<", a, b), c, d),
)
_define(lanes.any_less, types.boolean, _TWO, _any_less)
_define(lanes.total, types.float64, _ONE, _total)
_define(
    lanes.root_of_ratio,
    _LANES,
    _TWO,
    lambda builder, a, b: _call(builder, "llvm.sqrt.v8f64", _VECTOR, builder.fdiv(a, b)),
)
for _operator, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_operator, _LANES, _TWO, getattr(ir.IRBuilder, _instruction))
_define(
    operator.mul, _LANES, (_LanesType, types.Float), lambda builder, a, b: builder.fmul(a, _splat(builder, b))
)
