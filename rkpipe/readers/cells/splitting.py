"""Parsing a plain block of text in compiled code, several times as fast as Arrow's reader.

Plain means ASCII, the same number of fields on every line, and quotes only around whole fields
that hold no separator. One pass over the text finds the edges of all fields. Only those of the
wanted rows and columns are then read, each column as its kind says. A column with a field that is
not of its kind comes out as text, and is left to the same code that reads Arrow's columns.

Indices are unsigned throughout, because numba checks a signed one for being negative.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from llvmlite import ir
from numba import boolean, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from rkpipe.arrays import Ints
from rkpipe.jit import compiled
from rkpipe.readers.cells.table import Columns, Hints

Bytes = NDArray[np.uint8]
TEXT, LABEL, NUMBER, CLOCK = range(4)  # the kinds of column
NEWLINE, RETURN, QUOTE, POINT, COLON, ZERO = b'\n\r".:0'
WINDOW = 64  # bytes that are searched for separators at once
STRIP = 256  # rows, which stay in the processor's cache until all their columns are read
SLOT_BITS = 12
EXACT_DIGITS = 15  # so many fit a double, and then one division rounds correctly
LOW_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)
POWERS_OF_TEN = 10 ** np.arange(EXACT_DIGITS + 1, dtype=np.int64)
ONE: Any = np.uint64(1)


class _Fields(NamedTuple):
    """A plain block, and where its fields are."""

    data: Bytes
    edges: Ints  # the start of each field, line after line, and then the end of the block
    width: int
    is_wrapped: bool  # whether there are quotes or carriage returns to take off


def split_block(
    block: bytes, separator: str, width: int, positions: Collection[int], hints: Hints
) -> tuple[Columns, int] | None:
    """Return the columns and the number of lines, or None unless the block is plain.

    Under `hints.row_filter`, the other fields of a row that it drops are never read.
    """
    data = np.frombuffer(block, np.uint8)
    if len(data) < WINDOW or data[-1] != NEWLINE:
        return None
    edges = _scratch(len(data) + WINDOW, np.uint32)
    lines, is_wrapped = _find_edges(data, ord(separator), width, edges)
    if not lines:
        return None
    fields = _Fields(data, edges, width, is_wrapped)
    rows = np.arange(lines, dtype=np.uint32)
    columns: Columns = {}
    if row_filter := hints.row_filter:
        columns = _read_columns(fields, rows, row_filter.positions, hints)
        if not (chosen := row_filter.choose(columns)).all():
            rows = rows[chosen]
            columns = {position: column.take(rows) for position, column in columns.items()}
    return columns | _read_columns(fields, rows, set(positions) - set(columns), hints), lines


def _read_columns(fields: _Fields, rows: Ints, wanted: Collection[int], hints: Hints) -> Columns:
    positions = np.array(sorted(wanted), np.int64)
    kinds = np.full(len(positions), TEXT)
    for kind, hinted in ((LABEL, hints.repetitive), (NUMBER, hints.numeric), (CLOCK, hints.clocks)):
        kinds[[position in hinted for position in positions.tolist()]] = kind
    shape = (2, len(positions), len(rows))
    values, spans = _scratch(2 * len(positions) * len(rows), np.int64).reshape(shape)
    sizes = np.zeros(len(positions), np.int64)
    while (misfit := _parse(*fields, rows, positions, kinds, values, spans, sizes)) >= 0:
        kinds[misfit] = TEXT
    columns = {}
    for column, (position, kind) in enumerate(zip(positions.tolist(), kinds, strict=True)):
        if kind == TEXT:
            columns[position] = _strings(fields.data, spans[column])
        elif kind == LABEL:
            texts = _strings(fields.data, spans[column, : sizes[column]])
            columns[position] = pa.DictionaryArray.from_arrays(values[column], texts, safe=False)
        else:
            arrow_type = pa.float64() if kind == NUMBER else pa.time64("ns")
            columns[position] = pa.array(values[column]).view(arrow_type)
    return columns


def _scratch(length: int, dtype: type[np.integer[Any]]) -> Ints:
    """Allocate from Arrow, which uses its pages again where numpy would ask for new ones."""
    return np.frombuffer(pa.allocate_buffer(length * np.dtype(dtype).itemsize), dtype)


def _strings(data: Bytes, spans: Ints) -> pa.Array:
    return pa.StringArray.from_buffers(len(spans), *map(pa.py_buffer, _copy(data, spans)))


@compiled()
def _find_edges(data: Bytes, separator: int, width: int, edges: Ints) -> tuple[int, bool]:
    """Fill `edges`. Return the number of lines (0 unless the block is plain) and `is_wrapped`."""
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
        return 0, False
    line_returns = quoted_fields = 0
    for field in range(uint64(width), fields + ONE, uint64(width)):
        end = uint64(edges[field]) - ONE
        if data[end] != NEWLINE:
            return 0, False
        line_returns += data[max(end, ONE) - ONE] == RETURN
    for field in range(fields if quotes else uint64(0)):
        first, end = _text(data, edges[field], edges[field + ONE])
        quoted_fields += (first > edges[field]) & (end >= first) & (data[end] == QUOTE)
    is_plain = quotes == 2 * quoted_fields and returns == line_returns
    return int(np.int64(lines)) if is_plain else 0, bool(quotes | returns)


@compiled()
def _parse(
    data: Bytes,
    edges: Ints,
    width: int,
    is_wrapped: bool,
    rows: Ints,
    positions: Ints,
    kinds: Ints,
    values: Ints,
    spans: Ints,
    sizes: Ints,
) -> int:
    """Read these rows' fields. Return -1, or the column with a field that is not of its kind.

    Each column fills a row of `values`, with codes, nanoseconds or the bits of doubles. `spans`
    gets the place of each text, or of each of a label's `sizes` codes.
    """
    bounds = np.empty((2, STRIP), np.uint32)
    slots = np.zeros((np.count_nonzero(kinds == LABEL), 1 << SLOT_BITS, 3), np.uint64)
    sizes[:] = 0
    for done in range(0, len(rows), STRIP):
        count, label = min(STRIP, len(rows) - done), 0
        starts, ends = bounds[0, :count], bounds[1, :count]
        for column, kind in enumerate(kinds):
            for i in range(uint64(count)):
                field = uint64(rows[uint64(done) + i] * width + positions[column])
                starts[i], ends[i] = edges[field], edges[field + ONE] - 1
            for i in range(uint64(count if is_wrapped else 0)):
                starts[i], ends[i] = _text(data, starts[i], ends[i] + 1)
            parsed = values[column, done:]
            if kind == TEXT:
                for i in range(count):
                    spans[column, done + i] = np.int64(starts[i]) << 32 | ends[i]
            elif kind == LABEL:
                known = sizes[column]
                sizes[column] = _encode(
                    data, starts, ends, parsed, slots[label], spans[column], known
                )
                label += 1
            elif kind == NUMBER:
                if not _numbers(data, starts, ends, parsed):
                    return column
            elif not _clocks(data, starts, ends, parsed):
                return column
    return -1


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
def _encode(
    data: Bytes, starts: Ints, ends: Ints, codes: Ints, slots: Ints, spans: Ints, size: int
) -> int:
    """Give each text a code, and return how many codes there are now.

    A slot holds a text of up to 16 bytes and its code plus one. A text that is longer, or that
    was pushed out, gets a further code.
    """
    for row in range(len(starts)):
        first, length = uint64(starts[row]), uint64(ends[row]) - uint64(starts[row])
        low, high = _word(data, first, length), uint64(0)
        if length > 16:
            low = uint64(size << 8 | 128)  # unlike any other, as no text has a top bit set
        elif length > 8:
            high = _word(data, first + uint64(8), length - uint64(8))
        slot = (low ^ high) * uint64(0x9E3779B97F4A7C15) >> uint64(64 - SLOT_BITS)
        if slots[slot, 0] != low or slots[slot, 1] != high or slots[slot, 2] == 0:
            spans[size] = np.int64(first) << 32 | ends[row]
            size += 1
            slots[slot, 0], slots[slot, 1], slots[slot, 2] = low, high, size
        codes[row] = slots[slot, 2] - ONE
    return size


@compiled(error_model="numpy")
def _numbers(data: Bytes, starts: Ints, ends: Ints, values: Ints) -> bool:
    """Parse the fields, unless one is not a few digits with one point at most."""
    numbers = values.view(np.float64)
    for row in range(len(starts)):
        first, end = uint64(starts[row]), uint64(ends[row])
        whole, point = np.int64(0), end
        for i in range(first, end):
            digit = np.uint8(data[i] - ZERO)
            if digit <= 9:
                whole = 10 * whole + digit
            elif data[i] == POINT and point == end:
                point = i
            else:
                return False
        has_point = uint64(point < end)
        if not 0 < end - first - has_point <= EXACT_DIGITS:
            return False
        numbers[row] = whole / POWERS_OF_TEN[end - point - has_point]
    return True


@compiled()
def _clocks(data: Bytes, starts: Ints, ends: Ints, times: Ints) -> bool:
    """Parse the fields, unless one is not H:MM:SS or HH:MM:SS with up to nine decimals."""
    for row in range(len(starts)):
        first, end = uint64(starts[row]), uint64(ends[row])
        text, point = _word(data, first, end - first), first + uint64(8)
        if text >> uint64(8) & uint64(255) == COLON:
            text, point = text << uint64(8) | uint64(ZERO), point - ONE
        # The sum sets the top bit of any byte that is larger than in 29:59:59.
        digits = text ^ uint64(0x30303A30303A3030)  # 00:00:00
        pairs = np.int64(uint64(10) * digits + (digits >> uint64(8)))
        seconds = (pairs & 255) * 3600 + (pairs >> 24 & 255) * 60 + (pairs >> 48 & 255)
        if (digits + uint64(0x767A7F767A7F767D)) & uint64(0x8080808080808080) or seconds >= 86_400:
            return False
        fraction = np.int64(0)
        if point < end:
            if data[point] != POINT or not 2 <= end - point <= 10:
                return False
            for i in range(point + ONE, end):
                digit = np.uint8(data[i] - ZERO)
                if digit > 9:
                    return False
                fraction = 10 * fraction + digit
            fraction *= POWERS_OF_TEN[point + uint64(10) - end]
        times[row] = seconds * 10**9 + fraction
    return True


@compiled()
def _copy(data: Bytes, spans: Ints) -> tuple[Ints, Bytes]:
    """Return the offsets and the bytes of an Arrow column of these texts."""
    offsets, size = np.zeros(len(spans) + 1, np.uint32), uint64(0)
    text = np.empty(((spans & 0xFFFFFFFF) - (spans >> 32)).sum(), np.uint8)
    for row, span in enumerate(spans):
        for i in range(uint64(span >> 32), uint64(span & 0xFFFFFFFF)):
            text[size] = data[i]
            size += ONE
        offsets[row + 1] = size
    return offsets, text


# These two never read past the block: near its end they read earlier bytes, and shift them out.


@compiled(inline="always")
def _word(data: Bytes, start: int, length: int) -> int:
    """Return up to eight bytes as one number."""
    safe = min(start, uint64(len(data) - 8))
    word = _eight_bytes(data, safe) >> uint64(8) * (start - safe)
    return word & LOW_BYTES[min(length, uint64(8))]


@compiled(inline="always")
def _bytes_between(data: Bytes, start: int, low: int, high: int) -> int:
    """Return a bit for each of the next 64 bytes, set from `low` up to `high`, around 255."""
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
