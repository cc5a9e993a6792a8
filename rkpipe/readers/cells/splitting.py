"""Parsing a plain block of text in compiled code, several times as fast as Arrow's reader.

Plain means ASCII, the same number of fields on every line, and quotes only around whole fields
that hold no separator. One pass over the text finds the edges of all fields. Only those of the
wanted rows and columns are then read, as labels, numbers or clocks where the hints say so. A column
that does not fit its hint comes out as text, and is left to the code that reads Arrow's columns.

Indices are unsigned throughout, because numba checks a signed one for being negative.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa
from llvmlite import ir
from numba import boolean, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from rkpipe.arrays import Floats, Ints
from rkpipe.jit import compiled
from rkpipe.readers.cells.table import Columns, Hints

Bytes = NDArray[np.uint8]
NEWLINE, RETURN, QUOTE, POINT, COLON, ZERO = b'\n\r".:0'
WINDOW = 64  # bytes that are searched for separators at once
SLOT_BITS = 12
EXACT_DIGITS = 15  # so many fit a double, and then one division rounds correctly
LOW_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)
POWERS_OF_TEN = 10 ** np.arange(EXACT_DIGITS + 1, dtype=np.int64)
ONE: Any = np.uint64(1)


def split_block(
    block: bytes, separator: str, width: int, positions: Collection[int], hints: Hints
) -> tuple[Columns, int] | None:
    """Return the columns and the number of lines, or None unless the block is plain.

    Under `hints.row_filter`, the other fields of a row that it drops are never read.
    """
    data = np.frombuffer(block, np.uint8)
    if len(data) < WINDOW or data[-1] != NEWLINE:
        return None
    # Arrow's allocator uses its pages again, where numpy would ask the system for new ones.
    edges = np.frombuffer(pa.allocate_buffer(4 * (len(data) + WINDOW)), np.uint32)
    if not (lines := _find_edges(data, ord(separator), width, edges)):
        return None

    def read(position: int, rows: Ints | slice) -> pa.Array:
        # A field runs from one edge to the separator before the next.
        starts, ends = (edges[at::width][:lines][rows] for at in (position, position + 1))
        if position in hints.repetitive:
            codes, first = _encode(data, starts, ends)
            texts = _strings(data, starts[first], ends[first])
            return pa.DictionaryArray.from_arrays(codes, texts, safe=False)
        if position in hints.numeric and len(numbers := _numbers(data, starts, ends)):
            return pa.array(numbers)
        if position in hints.clocks and len(times := _clocks(data, starts, ends)):
            return pa.array(times).view(pa.time64("ns"))
        return _strings(data, starts, ends)

    rows: Ints | slice = slice(None)
    columns: Columns = {}
    if row_filter := hints.row_filter:
        columns = {position: read(position, rows) for position in row_filter.positions}
        if not (chosen := row_filter.choose(columns)).all():
            rows = np.flatnonzero(chosen)
            columns = {position: column.take(rows) for position, column in columns.items()}
    return columns | {at: read(at, rows) for at in positions if at not in columns}, lines


def _strings(data: Bytes, starts: Ints, ends: Ints) -> pa.Array:
    return pa.StringArray.from_buffers(len(starts), *map(pa.py_buffer, _copy(data, starts, ends)))


@compiled()
def _find_edges(data: Bytes, separator: int, width: int, edges: Ints) -> int:
    """Note where each field starts, and then the end. Count the lines, as 0 unless all is plain."""
    fields = lines = quotes = returns = not_ascii = uint64(0)
    edges[0] = 0
    for start in range(uint64(0), uint64(len(data)), uint64(WINDOW)):
        newlines = _bytes_between(data, start, NEWLINE, NEWLINE)
        marks = newlines | _bytes_between(data, start, separator, separator)
        lines += _count_bits(newlines)
        quotes += _count_bits(_bytes_between(data, start, QUOTE, QUOTE))
        returns += _count_bits(_bytes_between(data, start, RETURN, RETURN))
        not_ascii |= _bytes_between(data, start, 128, 0)
        after = fields + _count_bits(marks)
        while fields < after:  # eight at a time, as the end of a loop is hard to predict
            for _ in range(8):
                fields += ONE
                edges[fields] = start + ONE + _lowest_set_bit(marks)
                marks &= marks - ONE
        fields = after
    if not_ascii or fields != lines * uint64(width):
        return 0
    line_returns = quoted_fields = 0
    for field in range(uint64(width), fields + ONE, uint64(width)):
        end = uint64(edges[field]) - ONE
        if data[end] != NEWLINE:
            return 0
        line_returns += data[max(end, ONE) - ONE] == RETURN
    for field in range(fields if quotes else uint64(0)):
        first, end = _text(data, edges[field], edges[field + ONE])
        quoted_fields += (first > edges[field]) & (end >= first) & (data[end] == QUOTE)
    is_plain = quotes == 2 * quoted_fields and returns == line_returns
    return int(np.int64(lines)) if is_plain else 0


@compiled(inline="always")
def _text(data: Bytes, start: int, edge: int) -> tuple[int, int]:
    """Return where a field starts and ends, inside its quotes and before a carriage return.

    A branch here would make numba count references to `data` for every field.
    """
    first, end = uint64(start), uint64(edge) - ONE
    filled = uint64(end > first)
    quoted = uint64(data[first] == QUOTE)
    return first + quoted, end - (filled & uint64(data[end - filled] == RETURN)) - quoted


@compiled()
def _encode(data: Bytes, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Return a code for each row, and each code's first row.

    A slot holds a text of up to 16 bytes and its code plus one. A text that is longer, or that
    was pushed out, gets a further code.
    """
    codes, first_rows = np.empty(len(starts), np.int64), np.empty(len(starts), np.int32)
    slots, size = np.zeros((1 << SLOT_BITS, 4), np.uint64), 0
    for row in range(len(starts)):
        first, length = uint64(starts[row]), uint64(ends[row]) - uint64(starts[row]) - ONE
        low, high = _word(data, first, length), uint64(0)
        if length > 16:
            low = uint64(size << 8 | 128)  # unlike any other, as no text has a top bit set
        elif length > 8:
            high = _word(data, first + uint64(8), length - uint64(8))
        slot = (low ^ high) * uint64(0x9E3779B97F4A7C15) >> uint64(64 - SLOT_BITS)
        if slots[slot, 0] != low or slots[slot, 1] != high or slots[slot, 2] == 0:
            first_rows[size] = row
            size += 1
            slots[slot, 0], slots[slot, 1], slots[slot, 2] = low, high, size
        codes[row] = slots[slot, 2] - ONE
    return codes, first_rows[:size]


@compiled(error_model="numpy")
def _numbers(data: Bytes, starts: Ints, ends: Ints) -> Floats:
    """Parse the fields, or none unless each is a few digits with one point at most."""
    numbers = np.empty(len(starts))
    for row in range(len(starts)):
        first, end = _text(data, starts[row], ends[row])
        whole, point = np.int64(0), end
        for i in range(first, end):
            digit = np.uint8(data[i] - ZERO)
            if digit <= 9:
                whole = 10 * whole + digit
            elif data[i] == POINT and point == end:
                point = i
            else:
                return numbers[:0]
        has_point = uint64(point < end)
        if not 0 < end - first - has_point <= EXACT_DIGITS:
            return numbers[:0]
        numbers[row] = whole / POWERS_OF_TEN[end - point - has_point]
    return numbers


@compiled()
def _clocks(data: Bytes, starts: Ints, ends: Ints) -> Ints:
    """Parse the fields, or none unless each is H:MM:SS or HH:MM:SS with up to nine decimals."""
    times = np.empty(len(starts), np.int64)
    for row in range(len(starts)):
        first, end = _text(data, starts[row], ends[row])
        text, point = _word(data, first, end - first), first + uint64(8)
        if text >> uint64(8) & uint64(255) == COLON:
            text, point = text << uint64(8) | uint64(ZERO), point - ONE
        # The sum sets the top bit of any byte that is larger than in 29:59:59.
        digits = text ^ uint64(0x30303A30303A3030)  # 00:00:00
        pairs = np.int64(uint64(10) * digits + (digits >> uint64(8)))
        seconds = (pairs & 255) * 3600 + (pairs >> 24 & 255) * 60 + (pairs >> 48 & 255)
        if (digits + uint64(0x767A7F767A7F767D)) & uint64(0x8080808080808080) or seconds >= 86_400:
            return times[:0]
        fraction = np.int64(0)
        if point < end:
            if data[point] != POINT or not 2 <= end - point <= 10:
                return times[:0]
            for i in range(point + ONE, end):
                digit = np.uint8(data[i] - ZERO)
                if digit > 9:
                    return times[:0]
                fraction = 10 * fraction + digit
            fraction *= POWERS_OF_TEN[point + uint64(10) - end]
        times[row] = seconds * 10**9 + fraction
    return times


@compiled()
def _copy(data: Bytes, starts: Ints, ends: Ints) -> tuple[Ints, Bytes]:
    """Return the offsets and the bytes of an Arrow column of these fields."""
    offsets, size = np.zeros(len(starts) + 1, np.uint32), uint64(0)
    text = np.empty((ends - starts).sum(), np.uint8)
    for row in range(len(starts)):
        first, end = _text(data, starts[row], ends[row])
        for i in range(first, end):
            text[size] = data[i]
            size += ONE
        offsets[row + 1] = size
    return offsets, text[:size]


# These two never read past the block: near its end they read earlier bytes, and shift them out.


@compiled(inline="always")
def _word(data: Bytes, start: int, length: int) -> int:
    """Return up to eight bytes as one number."""
    safe = min(start, uint64(len(data) - 8))
    word = _eight_bytes(data, safe) >> uint64(8) * (start - safe)
    return word & LOW_BYTES[min(length, uint64(8))]


@compiled(inline="always")
def _bytes_between(data: Bytes, start: int, low: int, high: int) -> int:
    """Return a bit for each of 64 bytes, set from `low` to `high`, where 0 follows 255."""
    safe = min(start, uint64(len(data) - WINDOW))
    return _compare(data, safe, np.uint8(low), np.uint8(high - low)) >> (start - safe)


def _load(kind: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a load of `kind` from the array in the first argument, at the index in the second."""
    first = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    address = builder.bitcast(builder.gep(first, [arguments[1]]), kind.as_pointer())
    return builder.load(address, align=1)


@intrinsic
def _eight_bytes(_: Any, data: Any, start: Any) -> Any:
    return uint64(data, start), lambda *call: _load(ir.IntType(64), *call)


@intrinsic
def _compare(_: Any, data: Any, start: Any, low: Any, span: Any) -> Any:
    """Test `byte - low <= span` on 64 bytes, in whatever vector instructions the processor has."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        window = _load(ir.VectorType(ir.IntType(8), WINDOW), context, builder, signature, arguments)

        def repeat(byte: Any) -> Any:
            one = builder.insert_element(window.type(None), byte, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WINDOW)(None))

        above = builder.sub(window, repeat(arguments[2]))
        inside = builder.icmp_unsigned("<=", above, repeat(arguments[3]))
        return builder.bitcast(inside, ir.IntType(WINDOW))

    return uint64(data, start, low, span), emit


@intrinsic
def _count_bits(_: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def _lowest_set_bit(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(boolean, False))

    return word(word), emit
