"""Nested tuples of numbers, to and from strided memory.

The compiled forms bypass array indexing, whose test for a negative index stops the vectoriser.
The CPU's kernels call the `inline_` forms, which need no compilation of their own.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import Any

from numba import types
from numba.extending import intrinsic, overload

from paths.jit import INLINE, tagged
from paths.portable import Array, portable
from paths.rule import flatten, rebuilt


def load(blank: Any, array: Array, first: int, stride: int) -> Any:
    """A tuple shaped like `blank`, from array[first], array[first + stride] and so on."""
    return rebuilt(blank, (array[cell] for cell in count(int(first), int(stride))))


def store(value: Any, array: Array, first: int, stride: int) -> None:
    """The reverse of `load`."""
    for cell, leaf in zip(count(int(first), int(stride)), flatten(value)):
        array[cell] = leaf


def onward(array: Array, first: int) -> Array:
    """The cells from array[first] on, for `paths.portable.look`. Compiled, it is a bare pointer."""
    return array[int(first) :]


def leaf(value: Any, place: int) -> Any:
    """One number of nested tuples. Compiled, the place must be a constant."""
    return flatten(value)[place]


@cache
def picker(places: tuple[int, ...]) -> Callable[[Any], Any]:
    """A function that gives those leaves of nested tuples."""
    if not places:
        return portable(lambda value: ())
    first, rest = places[0], picker(places[1:])
    return portable(lambda value: (leaf(value, first),) + rest(value))  # noqa: RUF005


def _cells(
    context: Any, builder: Any, kind: Any, array: Any, first: Any, stride: Any
) -> Iterator[Any]:
    data = context.make_array(kind)(context, builder, array).data
    for index in count():
        yield builder.gep(
            data, [builder.add(first, builder.mul(stride, stride.type(index)))], inbounds=True
        )


@intrinsic
def inline_load(context: Any, blank: Any, array: Any, first: Any, stride: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells = _cells(context, builder, array, *arguments[1:])

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(part) for part in kind])
            return tagged(builder.load(next(cells)), "lanes")

        return read(blank)

    return blank(blank, array, types.intp, types.intp), generate


@intrinsic
def inline_store(context: Any, value: Any, array: Any, first: Any, stride: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells = _cells(context, builder, array, *arguments[1:])

        def write(kind: Any, item: Any) -> None:
            if isinstance(kind, types.BaseTuple):
                for index, part in enumerate(kind):
                    write(part, builder.extract_value(item, index))
            else:
                number = context.cast(builder, item, kind, array.dtype)
                tagged(builder.store(number, next(cells)), "lanes")

        write(value, arguments[0])
        return context.get_dummy_value()

    return types.none(value, array, types.intp, types.intp), generate


@intrinsic
def inline_onward(context: Any, array: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, start = arguments
        return next(_cells(context, builder, array, values, start, start))

    return types.CPointer(array.dtype)(array, types.intp), generate


@intrinsic(prefer_literal=True)
def _leaf(context: Any, value: Any, place: Any) -> Any:
    def leaves(kind: Any, item: Any, builder: Any) -> Iterator[Any]:
        if not isinstance(kind, types.BaseTuple):
            yield item
            return
        for index, part in enumerate(kind):
            yield from leaves(part, builder.extract_value(item, index), builder)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return list(leaves(value, arguments[0], builder))[place.literal_value]

    number = value
    while isinstance(number, types.BaseTuple):  # all of a state's leaves have one type
        number = number[0]
    return number(value, place), generate


overload(leaf, jit_options=INLINE, target="generic", prefer_literal=True)(
    lambda value, place: lambda value, place: _leaf(value, place)
)
for _plain, _compiled in {
    onward: lambda array, first: lambda array, first: inline_onward(array, first),
    load: lambda blank, array, first, stride: (
        lambda blank, array, first, stride: inline_load(blank, array, first, stride)
    ),
    store: lambda value, array, first, stride: (
        lambda value, array, first, stride: inline_store(value, array, first, stride)
    ),
}.items():
    overload(_plain, jit_options=INLINE, target="generic")(_compiled)
