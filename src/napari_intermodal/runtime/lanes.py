"""Sixteen numbers as one value in a kernel, which LLVM maps onto whatever vector registers there are.

The compiler's own vectoriser cannot keep several sums in registers across an inner loop, and takes long to
try. Kernels written with lanes run and compile several times faster.

Lanes know ``+ - * /``, ``< <= > >=`` and ``&``; a plain number stands for itself in every lane. Arrays are
C-contiguous, and addressed by their flat index.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 16  # float32s in the widest registers; narrower ones take two or four for each value

Lanes = Any
"""In annotations. No such value exists outside a kernel."""

_Typed = tuple[Any, Callable[..., Any]]  # an intrinsic's signature, and what emits its code
_INT = ir.IntType(32)  # of a lane's index
_ORDER = ir.Constant(ir.VectorType(_INT, WIDTH), list(range(WIDTH)))
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}
_INSTRUCTIONS = {  # for floats, and for integers
    (operator.add, operator.iadd): ("fadd", "add"),
    (operator.sub, operator.isub): ("fsub", "sub"),
    (operator.mul, operator.imul): ("fmul", "mul"),
    (operator.truediv, operator.itruediv): ("fdiv", None),
    (operator.and_, operator.iand): (None, "and_"),
}


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def intrinsic(function: Callable[..., _Typed]) -> Callable[..., Any]:
    """Make a function for kernels, which call it without its first argument, numba's context."""
    return extending.intrinsic(prefer_literal=True)(function)


@intrinsic
def item(_: Any, array: Any, at: Any) -> _Typed:
    """One number, without the test for a negative index that ``array[at]`` makes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.gep(_opened(context, builder, array, args[0]).data, [args[1]]))

    return array.dtype(array, types.intp), emit


@intrinsic
def load(_: Any, array: Any, at: Any) -> _Typed:
    """The numbers from index `at` on; 0 beyond the ends of the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        held, index = _opened(context, builder, array, args[0]), args[1]
        vector = ir.VectorType(context.get_data_type(array.dtype), WIDTH)
        start, found = _vector_at(builder, held, index, vector), cgutils.alloca_once(builder, vector)
        n_starts = builder.sub(held.nitems, index.type(WIDTH - 1))
        n_starts = builder.select(builder.icmp_signed(">", n_starts, index.type(0)), n_starts, index.type(0))
        with builder.if_else(builder.icmp_unsigned("<", index, n_starts), likely=True) as (whole, partial):
            with whole:
                builder.store(builder.load(start, align=1), found)
            with partial:
                order = builder.sext(_ORDER, ir.VectorType(index.type, WIDTH))
                indices = builder.add(_repeated(builder, index), order)
                inside = builder.icmp_unsigned("<", indices, _repeated(builder, held.nitems))
                builder.store(_masked(builder, "load", vector, start, _INT(1), inside, vector(None)), found)
        return builder.load(found)

    return _LanesType(array.dtype)(array, types.intp), emit


@intrinsic
def load_whole(_: Any, array: Any, at: Any) -> _Typed:
    """Like `load` without its test, of numbers that must all lie in the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        held, vector = (
            _opened(context, builder, array, args[0]),
            context.get_value_type(signature.return_type),
        )
        return builder.load(_vector_at(builder, held, args[1], vector), align=1)

    return _LanesType(array.dtype)(array, types.intp), emit


@intrinsic
def load_all(_: Any, array: Any, at: Any, stride: Any, n: Any, wanted: Any) -> _Typed:
    """A tuple of a constant `n` lanes, `stride` apart, which must lie wholly in the array.

    Those after the first `wanted` repeat the first.
    """
    result = types.UniTuple(_LanesType(array.dtype), n.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        held, (first, step, _, count) = _opened(context, builder, array, args[0]), args[1:]
        vector, rows = context.get_value_type(result.dtype), []
        for k in map(step.type, range(len(result))):
            offset = builder.select(builder.icmp_signed("<", k, count), builder.mul(step, k), step.type(0))
            rows.append(builder.load(_vector_at(builder, held, builder.add(first, offset), vector), align=1))
        return context.make_tuple(builder, result, rows)

    return result(array, types.intp, types.intp, n, types.intp), emit


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any, n: Any) -> _Typed:
    """Write the first `n` lanes from index `at` on, or all if there are fewer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        held, (index, values, count) = _opened(context, builder, array, args[0]), args[1:]
        values = _converted(context, builder, values, lanes, array.dtype)
        if array.dtype == types.boolean:
            values = builder.zext(values, ir.VectorType(ir.IntType(8), WIDTH))
        start = _vector_at(builder, held, index, values.type)
        with builder.if_else(builder.icmp_signed(">=", count, count.type(WIDTH))) as (whole, partial):
            with whole:
                builder.store(values, start, align=1)
            with partial:
                wanted = builder.icmp_signed("<", _ORDER, _repeated(builder, builder.trunc(count, _INT)))
                _masked(builder, "store", ir.VoidType(), values, start, _INT(1), wanted)

    return types.none(array, types.intp, lanes, types.intp), emit


@intrinsic
def pairs(_: Any, array: Any, at: Any, offsets: Any) -> _Typed:
    """The numbers at ``at + offsets``, and those after them, which must all lie in the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.gep(_opened(context, builder, array, args[0]).data, [args[1]])
        number, whole = context.get_data_type(array.dtype), ir.IntType(2 * array.dtype.bitwidth)
        found = ir.VectorType(whole, WIDTH)(None)
        for lane in map(_INT, range(WIDTH)):
            pair = builder.gep(start, [builder.extract_element(args[2], lane)])
            pair = builder.load(builder.bitcast(pair, whole.as_pointer()), align=1)
            found = builder.insert_element(found, pair, lane)
        found = builder.bitcast(found, ir.VectorType(number, 2 * WIDTH))
        halves = (_ORDER.type(list(range(first, 2 * WIDTH, 2))) for first in (0, 1))
        both = [builder.shuffle_vector(found, found, half) for half in halves]
        return context.make_tuple(builder, signature.return_type, both)

    return types.UniTuple(_LanesType(array.dtype), 2)(array, types.intp, offsets), emit


@intrinsic
def lanes_of(_: Any, value: Any, dtype: Any) -> _Typed:
    """A number or lanes as lanes of a numpy type or dtype. Floats become integers by truncation."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _converted(context, builder, args[0], value, dtype.dtype)

    return _LanesType(dtype.dtype)(value, dtype), emit


@intrinsic
def order(_: Any) -> _Typed:
    """Each lane's own index, as int32."""
    return _LanesType(types.int32)(), lambda *_: _ORDER


@intrinsic
def where(_: Any, condition: Any, one: Any, other: Any) -> _Typed:
    """Lane by lane, `one` if the `condition` holds and else the `other`."""
    result = one if isinstance(one, _LanesType) else other

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], *_alike(context, builder, args[1:], (one, other), result.dtype))

    return result(condition, one, other), emit


@intrinsic
def total(_: Any, lanes: Any) -> _Typed:
    """The sum of lanes of floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, half = args[0], WIDTH
        while half := half // 2:
            others = _ORDER.type([lane ^ half for lane in range(WIDTH)])
            values = builder.fadd(values, builder.shuffle_vector(values, values, others))
        return builder.extract_element(values, _INT(0))

    return lanes.dtype(lanes), emit


@intrinsic
def sqrt(_: Any, lanes: Any) -> _Typed:
    """The square root of lanes of floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0].type
        name = f"llvm.sqrt.v{WIDTH}{vector.element.intrinsic_name}"
        root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector]), name)
        return builder.call(root, args)

    return lanes(lanes), emit


@intrinsic
def zeros(_: Any, n: Any) -> _Typed:
    """A tuple of float32 lanes, all 0; `n` is a constant. Sums in a tuple stay in registers."""
    result = types.UniTuple(_LanesType(types.float32), n.literal_value)
    return result(n), lambda context, *_: context.get_constant_null(result)


@intrinsic
def added(_: Any, sums: Any, terms: Any, factor: Any) -> _Typed:
    """For two tuples of lanes of floats: each of the `sums` plus its term times the lanes `factor`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = zip(*(cgutils.unpack_tuple(builder, each) for each in args[:2]), strict=True)
        return context.make_tuple(builder, sums, [builder.fadd(a, builder.fmul(b, args[2])) for a, b in both])

    return sums(sums, terms, factor), emit


@intrinsic
def store_all(_: Any, array: Any, at: Any, stride: Any, rows: Any) -> _Typed:
    """Write a tuple of lanes whole, `stride` apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        held, index = _opened(context, builder, array, args[0]), args[1]
        for values in cgutils.unpack_tuple(builder, args[3]):
            builder.store(values, _vector_at(builder, held, index, values.type), align=1)
            index = builder.add(index, args[2])

    return types.none(array, types.intp, types.intp, rows), emit


def _opened(context: Any, builder: Any, array: Any, value: Any) -> Any:
    if array.layout != "C":  # a flat index would silently mean another number
        raise TypeError(f"Lanes need a C-contiguous array, not {array}.")
    return context.make_array(array)(context, builder, value)


def _vector_at(builder: Any, array: Any, index: Any, vector: ir.VectorType) -> Any:
    return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())


def _masked(builder: Any, verb: str, result: ir.Type, *args: Any) -> Any:
    element = (args[0].type if verb == "store" else result).element.intrinsic_name
    kind = ir.FunctionType(result, [arg.type for arg in args])
    name = f"llvm.masked.{verb}.v{WIDTH}{element}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, _INT(0))
    return builder.shuffle_vector(first, first, _ORDER.type(None))


def _converted(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    if not isinstance(kind, _LanesType):
        return _repeated(builder, context.cast(builder, value, kind, dtype))
    if kind.dtype == dtype:
        return value
    floats = isinstance(kind.dtype, types.Float), isinstance(dtype, types.Float)
    grows = dtype.bitwidth > kind.dtype.bitwidth
    convert = {
        (True, True): builder.fpext if grows else builder.fptrunc,
        (True, False): builder.fptosi,
        (False, True): builder.sitofp,
        (False, False): builder.sext if grows else builder.trunc,
    }[floats]
    return convert(value, context.get_value_type(_LanesType(dtype)))


def _alike(context: Any, builder: Any, values: Any, kinds: Any, dtype: types.Type) -> list[Any]:
    return [_converted(context, builder, *each, dtype) for each in zip(values, kinds, strict=True)]


def _define(function: Callable[..., Any], floats: str | None, integers: str | None) -> None:
    """Teach numba an operator. The first operand that is lanes gives its type to the other."""

    def common(a: types.Type, b: types.Type) -> Any:
        return next((each for each in (a, b) if isinstance(each, _LanesType)), None)

    def typer(a: types.Type, b: types.Type) -> Any:
        return common(a, b) and (_LanesType(types.boolean) if function in _COMPARISONS else common(a, b))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        dtype = common(*signature.args).dtype
        instruction = getattr(builder, str(floats if isinstance(dtype, types.Float) else integers))
        symbol = [_COMPARISONS[function]] if function in _COMPARISONS else []
        return instruction(*symbol, *_alike(context, builder, args, signature.args, dtype))

    type_callable(function)(lambda context: typer)
    for operands in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(function, *operands)(emit)


for _functions, _names in _INSTRUCTIONS.items():
    for _function in _functions:
        _define(_function, *_names)
for _function in _COMPARISONS:
    _define(_function, "fcmp_ordered", "icmp_signed")
