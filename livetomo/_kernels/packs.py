"""A pack is WIDTH doubles, one for each of as many records, that a kernel treats as one number.

A loop over records can keep nothing in registers from one pass to the next; packs can. They take
+, -, * and / with each other and with floats. LLVM maps them to the vectors that the processor has.
The functions here exist only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from livetomo._kernels.numba_internals import ArrayCode


def _has_wide_registers() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on every system
        return False


HAS_WIDE_REGISTERS = _has_wide_registers()
# Several registers' worth, so that they share the cost of indexing. With AVX2, a pack of 32 would
# fill half of all registers, and the kernels would take twice as long.
WIDTH = 32 if HAS_WIDE_REGISTERS else 8

Pack: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_LANE = ir.IntType(32)


class _PackType(types.Type):  # type: ignore[misc]
    pass


_PACK = _PackType("Pack")
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pick(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_LANE, len(lanes))(lanes))


def _as_pack(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return _pick(builder, builder.insert_element(_VECTOR(None), value, _LANE(0)), [0] * WIDTH)


def _define_operator(name: str, instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _PACK if {left, right} in ({_PACK}, {_PACK, types.float64}) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_as_pack(builder, value) for value in values)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        type_callable(function)(lambda context: typer)
        for pair in ((_PACK, _PACK), (_PACK, types.float64), (types.float64, _PACK)):
            lower_builtin(function, *pair)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(_name, _instruction)


def _lanewise(build: Callable[..., Any], *operands: Any, result: Any = _PACK) -> Any:
    """Return what an intrinsic must, given `build(builder, *vectors)`. Numbers become packs."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *(_as_pack(builder, value) for value in values))

    return result(*(kind if kind == _PACK else types.float64 for kind in operands)), generate


def _llvm_function(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        symbol = f"llvm.{name}.v{WIDTH}f64"
        return builder.call(builder.module.declare_intrinsic(symbol, fnty=kind), [value])

    return build


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """Return a pack with this number in every lane."""
    return _lanewise(lambda builder, value: value, number)


@intrinsic
def sqrt(_: Any, pack: Any) -> Any:
    return _lanewise(_llvm_function("sqrt"), pack)


@intrinsic
def rint(_: Any, pack: Any) -> Any:
    return _lanewise(_llvm_function("rint"), pack)


@intrinsic
def magnitude(_: Any, pack: Any) -> Any:
    return _lanewise(_llvm_function("fabs"), pack)


@intrinsic
def if_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """In each lane: `then` if left > right, else `otherwise`, as also for a NaN."""

    def build(builder: Any, a: Any, b: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), *choices)

    return _lanewise(build, left, right, then, otherwise)


@intrinsic
def total(_: Any, pack: Any) -> Any:
    """Return the sum of the lanes."""

    def build(builder: Any, value: Any) -> Any:
        while half := value.type.count // 2:
            halves = (_pick(builder, value, [*range(k, k + half)]) for k in (0, half))
            value = builder.fadd(*halves)
        return builder.extract_element(value, _LANE(0))

    return _lanewise(build, pack, result=types.float64)


@intrinsic
def exponent(_: Any, pack: Any) -> Any:
    """Return floor(log2(x)), for x above zero and not subnormal."""

    def build(builder: Any, value: Any) -> Any:
        biased = builder.lshr(builder.bitcast(value, _BITS), _BITS([52] * WIDTH))
        narrow = builder.trunc(biased, ir.VectorType(_LANE, WIDTH))
        return builder.fsub(builder.sitofp(narrow, _VECTOR), _VECTOR([1023.0] * WIDTH))

    return _lanewise(build, pack)


@intrinsic
def mantissa(_: Any, pack: Any) -> Any:
    """Return x / 2 ** exponent(x)."""

    def build(builder: Any, value: Any) -> Any:
        fraction = builder.and_(builder.bitcast(value, _BITS), _BITS([(1 << 52) - 1] * WIDTH))
        return builder.bitcast(builder.or_(fraction, _BITS([1023 << 52] * WIDTH)), _VECTOR)

    return _lanewise(build, pack)


@intrinsic
def power_of_two(_: Any, pack: Any) -> Any:
    """Return 2 ** k, for whole numbers k from -1022 to 1023."""

    def build(builder: Any, value: Any) -> Any:
        # Adding 2^52 leaves the biased exponent in the lowest bits.
        biased = builder.bitcast(builder.fadd(value, _VECTOR([2.0**52 + 1023] * WIDTH)), _BITS)
        return builder.bitcast(builder.shl(biased, _BITS([52] * WIDTH)), _VECTOR)

    return _lanewise(build, pack)


def _vector_at(context: Any, builder: Any, kind: Any, value: Any, index: Any) -> Any:
    array = ArrayCode(context, builder, kind, value)
    vector = ir.VectorType(array.element, WIDTH)
    return builder.bitcast(array.pointer(array.unpacked(index)), vector.as_pointer())


class _Place:
    """The next WIDTH elements of a C-ordered array along its last axis, or the fewer that are left.

    Those fewer go through a buffer, so that nothing beyond the end of a row is touched.
    """

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any, index: Any) -> None:
        array = ArrayCode(context, builder, kind, value)
        self._builder = builder
        self.vector = ir.VectorType(array.element, WIDTH)
        self.whole = _vector_at(context, builder, kind, value, index)
        left = builder.sub(array.shape[-1], array.unpacked(index)[-1])
        self.is_whole = builder.icmp_signed(">=", left, left.type(WIDTH))
        self._bytes_left = builder.mul(left, left.type(getattr(kind.dtype, "bitwidth", 8) // 8))
        with builder.goto_entry_block():  # so that a loop does not grow the stack
            self.buffer = builder.alloca(self.vector)

    def copy_rest(self, target: Any, source: Any) -> None:
        builder = self._builder
        byte = ir.IntType(8).as_pointer()
        copy = builder.module.declare_intrinsic("llvm.memcpy", [byte, byte, self._bytes_left.type])
        ends = [builder.bitcast(end, byte) for end in (target, source)]
        builder.call(copy, [*ends, self._bytes_left, ir.IntType(1)(0)])


def _index_type(array: Any) -> Any:
    return types.UniTuple(types.intp, array.ndim)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the pack that begins at array[index], with zeros beyond the end of the row.

    `index` is a tuple, inside the array. The elements may be floats, bytes or flags.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _Place(context, builder, array, *values)
        with builder.if_then(builder.not_(place.is_whole), likely=False):
            builder.store(place.vector(None), place.buffer)
            place.copy_rest(place.buffer, place.whole)
        value = builder.load(builder.select(place.is_whole, place.whole, place.buffer), align=1)
        if isinstance(array.dtype, types.Float):
            return value if value.type == _VECTOR else builder.fpext(value, _VECTOR)
        assert array.dtype in (types.uint8, types.boolean)
        return builder.uitofp(value, _VECTOR)

    return _PACK(array, _index_type(array)), generate


@intrinsic
def store(_: Any, array: Any, index: Any, pack: Any) -> Any:
    """Write a pack from array[index] on, as far as the row goes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _Place(context, builder, array, *values[:2])
        builder.store(values[2], builder.select(place.is_whole, place.whole, place.buffer), align=1)
        with builder.if_then(builder.not_(place.is_whole), likely=False):
            place.copy_rest(place.whole, place.buffer)

    assert array.dtype == types.float64
    return types.void(array, _index_type(array), _PACK), generate


@intrinsic
def load_whole(_: Any, array: Any, index: Any) -> Any:
    """As `load`, and faster, for floats in a row that is known to have room for a whole pack."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.load(_vector_at(context, builder, array, *values), align=1)
        return value if value.type == _VECTOR else builder.fpext(value, _VECTOR)

    assert isinstance(array.dtype, types.Float)
    return _PACK(array, _index_type(array)), generate


@intrinsic
def store_whole(_: Any, array: Any, index: Any, pack: Any) -> Any:
    """As `store`, under the condition of `load_whole`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _vector_at(context, builder, array, *values[:2]), align=1)

    assert array.dtype == types.float64
    return types.void(array, _index_type(array), _PACK), generate
