"""Nested tuples of numbers, to and from strided memory, in compiled code.

They bypass array indexing, whose test for a negative index stops the vectoriser.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any

from numba import types
from numba.extending import intrinsic


def _cells(
    context: Any, builder: Any, kind: Any, array: Any, first: Any, stride: Any
) -> Iterator[Any]:
    data = context.make_array(kind)(context, builder, array).data
    for index in count():
        yield builder.gep(
            data, [builder.add(first, builder.mul(stride, stride.type(index)))], inbounds=True
        )


@intrinsic
def load(context: Any, blank: Any, array: Any, first: Any, stride: Any) -> Any:
    """A tuple shaped like `blank`, from array.flat[first], array.flat[first + stride] and so on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells = _cells(context, builder, array, *arguments[1:])

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(part) for part in kind])
            return builder.load(next(cells))

        return read(blank)

    return blank(blank, array, types.intp, types.intp), generate


@intrinsic
def store(context: Any, value: Any, array: Any, first: Any, stride: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells = _cells(context, builder, array, *arguments[1:])

        def write(kind: Any, item: Any) -> None:
            if isinstance(kind, types.BaseTuple):
                for index, part in enumerate(kind):
                    write(part, builder.extract_value(item, index))
            else:
                builder.store(context.cast(builder, item, kind, array.dtype), next(cells))

        write(value, arguments[0])
        return context.get_dummy_value()

    return types.none(value, array, types.intp, types.intp), generate
