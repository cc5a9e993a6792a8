"""Splitting a plain block of text into columns, over twice as fast as Arrow's CSV reader.

Plain means ASCII, the same number of fields on every line, and quotes only around whole fields
that hold no separator. A column of few distinct texts comes out dictionary-encoded, and one of
plain decimals as numbers; any other meaning is left to the same code that reads Arrow's columns.

Indices are unsigned throughout, because numba checks a signed one for being negative.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numba import boolean, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from rkpipe.arrays import Floats, Ints
from rkpipe.jit import compiled
from rkpipe.readers.cells.table import Columns, Hints

Bytes = NDArray[np.uint8]
NEWLINE, RETURN, QUOTE, POINT, ZERO = b'\n\r".0'
SLOT_BITS = 12
EXACT_DIGITS = 15  # so many fit a double, and then one division rounds correctly
LOW_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)
POWERS_OF_TEN = np.array([float(10**power) for power in range(EXACT_DIGITS + 1)])


def split_block(
    block: bytes, separator: str, width: int, positions: Sequence[int], hints: Hints
) -> Columns | None:
    """None unless the block is plain."""
    data = np.frombuffer(block, np.uint8)
    marks = np.empty(-(-len(data) // 64) * 64, bool)
    rows, quotes = _mark_ends(data, ord(separator), marks)
    if rows == 0 or np.count_nonzero(marks) != rows * width:
        return None
    edges = _edges(np.packbits(marks, bitorder="little").view(np.uint64), rows * width)
    if (data.take(edges[width::width] - 1) != NEWLINE).any():
        return None
    if quotes and quotes != 2 * _quoted_fields(data, edges):
        return None
    padded = np.frombuffer(block.ljust(8), np.uint8)  # _encode reads eight bytes at a time
    columns = {}
    for position in positions:
        # A field runs from one edge to the separator before the next.
        starts, ends = edges[position:-1:width], edges[position + 1 :: width]
        if position in hints.repetitive:
            codes, first = _encode(padded, starts, ends)
            texts = _strings(data, starts[first], ends[first])
            columns[position] = pa.DictionaryArray.from_arrays(codes, texts, safe=False)
        elif position == hints.numeric and len(numbers := _decimals(data, starts, ends)):
            columns[position] = pa.array(numbers)
        else:
            columns[position] = _strings(data, starts, ends)
    return columns


def _strings(data: Bytes, starts: Ints, ends: Ints) -> pa.Array:
    return pa.StringArray.from_buffers(len(starts), *map(pa.py_buffer, _copy(data, starts, ends)))


@compiled()
def _mark_ends(data: Bytes, separator: int, marks: NDArray[np.bool_]) -> tuple[int, int]:
    """Mark the byte after each field. Counts the lines, as 0 if they are not plain, and quotes."""
    lines, quotes, odd = np.uint32(0), np.uint32(0), data[-1] != NEWLINE
    for i in range(len(data)):
        marks[i] = (data[i] == np.uint8(separator)) | (data[i] == NEWLINE)
        lines = np.uint32(lines + (data[i] == NEWLINE))
        quotes = np.uint32(quotes + (data[i] == QUOTE))
        odd |= (data[i] > 127) | (data[i] == 0)
    marks[len(data) :] = False
    return 0 if odd else int(lines), int(quotes)


@intrinsic
def _lowest_set_bit(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(boolean, False))

    return word(word), emit


@intrinsic
def _eight_bytes(_: Any, data: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(data)(context, builder, arguments[0]).data
        word = context.get_value_type(uint64).as_pointer()
        return builder.load(builder.bitcast(builder.gep(first, [arguments[1]]), word), align=1)

    return uint64(data, start), emit


@compiled(inline="always")
def _word(data: Bytes, start: int, length: int) -> int:
    """Up to eight bytes as one number, without a loop whose end is hard to predict.

    `data` must hold eight bytes or more.
    """
    last = uint64(len(data) - 8)
    word = _eight_bytes(data, min(start, last)) >> uint64(8) * (start - min(start, last))
    return word & LOW_BYTES[min(length, uint64(8))]


@compiled()
def _edges(words: Ints, fields: int) -> Ints:
    """0, and the position after each set bit."""
    edges, count = np.empty(fields + 1, np.uint32), uint64(0)
    edges[0] = 0
    for i, word in enumerate(words):
        while word:
            count += uint64(1)
            edges[count] = uint64(64 * i + 1) + _lowest_set_bit(word)
            word &= word - uint64(1)
    return edges


@compiled()
def _quoted_fields(data: Bytes, edges: Ints) -> int:
    count = 0
    for field in range(len(edges) - 1):
        first, end = _text(data, edges[field], edges[field + 1])
        count += (first > edges[field]) & (end >= first) & (data[end] == QUOTE)
    return count


@compiled(inline="always")
def _text(data: Bytes, start: int, edge: int) -> tuple[int, int]:
    """Where a field starts and ends, inside its quotes and before a carriage return.

    A branch here would make numba count references to `data` for every field.
    """
    first, end = uint64(start), uint64(edge) - uint64(1)
    filled = uint64(end > first)
    quoted = uint64(data[first] == QUOTE)
    return first + quoted, end - (filled & uint64(data[end - filled] == RETURN)) - quoted


@compiled()
def _copy(data: Bytes, starts: Ints, ends: Ints) -> tuple[Ints, Bytes]:
    offsets, size = np.zeros(len(starts) + 1, np.uint32), uint64(0)
    text = np.empty((ends - starts).sum(), np.uint8)
    for row in range(len(starts)):
        first, end = _text(data, starts[row], ends[row])
        for i in range(first, end):
            text[size] = data[i]
            size += uint64(1)
        offsets[row + 1] = size
    return offsets, text[:size]


@compiled()
def _decimals(data: Bytes, starts: Ints, ends: Ints) -> Floats:
    """Empty unless every field is a few digits, with one point at most."""
    numbers = np.empty(len(starts))
    for row in range(len(starts)):
        whole, digits, point = 0, 0, -1
        first, end = _text(data, starts[row], ends[row])
        for i in range(first, end):
            if ZERO <= data[i] <= ZERO + 9:
                whole, digits = 10 * whole + data[i] - ZERO, digits + 1
            elif data[i] == POINT and point < 0:
                point = digits
            else:
                return numbers[:0]
        if not 0 < digits <= EXACT_DIGITS:
            return numbers[:0]
        numbers[row] = whole / POWERS_OF_TEN[0 if point < 0 else digits - point]
    return numbers


@compiled()
def _encode(data: Bytes, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """A code for each row, and each code's first row.

    A slot remembers one text of up to 16 bytes. One that is longer is never remembered, and gets
    a further code each time, as does one that was pushed out.
    """
    codes, first = np.empty(len(starts), np.int32), np.empty(len(starts), np.int32)
    keys, known = np.zeros((1 << SLOT_BITS, 2), np.uint64), np.full(1 << SLOT_BITS, -1, np.int32)
    count = 0
    for row in range(len(starts)):
        start, length = uint64(starts[row]), uint64(ends[row] - starts[row]) - uint64(1)
        if length > 16:
            codes[row], first[count] = count, row
            count += 1
            continue
        low = _word(data, start, length)
        high = _word(data, start + uint64(8), length - uint64(8)) if length > 8 else uint64(0)
        slot = (low ^ high) * uint64(0x9E3779B97F4A7C15) >> uint64(64 - SLOT_BITS)
        if known[slot] < 0 or keys[slot, 0] != low or keys[slot, 1] != high:
            keys[slot, 0], keys[slot, 1], known[slot], first[count] = low, high, count, row
            count += 1
        codes[row] = known[slot]
    return codes, first[:count]
