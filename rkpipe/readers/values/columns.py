"""Columns of cells as labels or as numbers."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.errors import DataError
from rkpipe.readers.cells.table import BadRows, Table
from rkpipe.readers.values.zones import wall_clock

FEW_ROWS = 1000  # too few for a short cut to pay
MISSING = frozenset({"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", "\\N", "."})
_NUMBER = re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
_MARKED = re.compile(r"[-+$\d\s']*[.,][-+\d.,eE ]+")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[?!]|#N/A.*|#{3,}")
_GROUPED = r"^[-+]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+({decimal}\d*)?$"
Check = tuple[Mask, str, pa.Array]  # the rows that fail, the cause with {} for a cell, the cells


@dataclass(frozen=True)
class Labels:
    """A column as its distinct texts, so that work on text is done once for each."""

    values: list[str]
    codes: Ints

    @classmethod
    def constant(cls, value: str, rows: int) -> "Labels":
        return cls([value], np.zeros(rows, dtype=np.uint8))

    def apply(self, function: Callable[[str], Any], dtype: DTypeLike = bool) -> NDArray[Any]:
        """Return `function` of every row, calling it once for each text."""
        distinct = {value: function(value) for value in set(self.values)}
        if len(outcomes := set(distinct.values())) == 1:
            return np.full(len(self.codes), outcomes.pop(), dtype)
        results = np.array([distinct[value] for value in self.values], dtype)
        return results.take(self.codes)

    def texts(self) -> list[str]:
        """Return the text of each row."""
        return [self.values[code] for code in self.codes]

    def renamed(self, function: Callable[[str], str]) -> "Labels":
        """Return the column with `function` of each text. Two codes may then share a text."""
        return Labels([function(value) for value in self.values], self.codes)

    def __getitem__(self, rows: Mask | Ints) -> "Labels":
        return Labels(self.values, self.codes[rows])


def text_bytes(column: pa.Array) -> tuple[Ints, NDArray[np.uint8]]:
    """Return a string column's offsets and bytes, without a copy."""
    _, offsets, data = column.buffers()
    offsets = np.frombuffer(offsets, np.int32)[column.offset :][: len(column) + 1]
    return offsets, np.frombuffer(data or b"", np.uint8)


def to_labels(column: pa.Array) -> Labels:
    """Return stripped text, with "" for null. Hashing is the last resort, as it is slow."""
    column = wall_clock(column)
    if pa.types.is_dictionary(column.type):
        labels = _hashed(column.dictionary)
        codes = column.indices.to_numpy()
        distinct = len(labels.values) == len(labels.codes)
        return Labels(labels.values, codes if distinct else labels.codes.take(codes))
    if column.type != pa.string() or column.null_count or len(column) < FEW_ROWS:
        return _hashed(column)
    offsets, data = text_bytes(column)
    lengths = np.diff(offsets)
    if lengths.max() == 1:
        return _single_bytes(offsets, lengths == 0, data)
    if len(pc.run_end_encode(column[:FEW_ROWS]).values) > FEW_ROWS / 20:  # not sorted, it seems
        return _hashed(column)
    runs = pc.run_end_encode(column)
    labels = _hashed(runs.values)
    return Labels(labels.values, labels.codes.repeat(np.diff(runs.run_ends, prepend=0)))


def _single_bytes(offsets: Ints, empty: Mask, data: NDArray[np.uint8]) -> Labels:
    """Use each byte as its code. Codes that do not occur are given a text that does."""
    codes = data[offsets[0] : offsets[-1]]
    text = codes.tobytes()
    names = {code: chr(code).strip() for code in range(codes.max() + 1) if code in text}
    if empty.any():
        names[0] = ""
        codes = data.take(offsets[:-1], mode="clip") * ~empty
    spare = names[min(names)]
    return Labels([names.get(code, spare) for code in range(max(names) + 1)], codes)


def _hashed(column: pa.Array) -> Labels:
    if column.null_count:
        column = column.cast(pa.string()).fill_null("")
    encoded = column.dictionary_encode()
    values = encoded.dictionary.cast(pa.string()).to_pylist()
    return Labels([value.strip() for value in values], encoded.indices.to_numpy())


def to_numbers(column: pa.Array, decimal: str = ".") -> Floats:
    """Return the cells as numbers, with NaN where a cell is none."""
    if column.type != pa.string() and not pa.types.is_temporal(column.type):
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    text = wall_clock(column).cast(pa.string())
    if decimal == ".":
        try:
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            pass
    text = pc.replace_substring(pc.utf8_trim(text, " \t\u00a0$"), "\u2212", "-")
    other = "," if decimal == "." else "."
    marks = f"{other} '\u00a0\u202f"
    # With decimal commas, 1.234 alone could be a stray decimal point, so it is refused.
    grouped = pc.and_(
        pc.match_substring_regex(text, _GROUPED.format(marks=marks, decimal=re.escape(decimal))),
        pc.invert(pc.match_substring_regex(text, r"^[-+]?\d+\.\d{3}$")),
    )
    text = pc.if_else(grouped, pc.replace_substring_regex(text, f"[{marks}]", ""), text)
    stray = pc.match_substring(text, other)
    text = pc.replace_substring(text, decimal, ".")
    valid = pc.and_not(pc.match_substring_regex(text, _NUMBER.pattern), stray)
    return pc.if_else(valid, text, None).cast(pa.float64()).to_numpy(zero_copy_only=False)


def without_no_value_codes(prices: Floats) -> Floats:
    """Return NaN in place of what vendors write for "no price".

    That is the largest 64-bit integer or more, the same in billionths, or ten nines.
    """
    if not (prices > 1e9).any():
        return prices
    is_code = (prices >= 2.0**63) | (abs(prices - 2.0**63 / 1e9) < 0.01) | (prices == 1e10 - 1)
    return np.where(is_code, np.nan, prices)


def number_or_nan(text: str) -> float:
    text = text.replace(",", ".")
    return float(text) if _NUMBER.match(text) else np.nan


def decimal_mark(table: Table, positions: Iterable[int], setting: str | None) -> str:
    """Return the file's decimal mark, told from its first numbers."""
    if setting or table.separator is None:
        return setting or "."
    cells = (cell for position in positions for cell in table.sample(position).to_pylist())
    marked = []
    for cell in filter(_MARKED.fullmatch, cells):
        marked.append(cell)
        if not re.fullmatch(r"[-+$ ]*[1-9]\d{0,2},\d{3}", cell):
            return max(".,", key=cell.rfind)
    if marked and table.separator != ";":
        raise DataError(
            f"{table.source}: the comma in {marked[0]!r} may be a decimal mark or may separate "
            'thousands. Set input.decimal to "," or ".".'
        )
    return "," if marked else "."


def find_bad_rows(checks: Iterable[Check]) -> tuple[Mask, BadRows | None]:
    """Flag the rows that fail any check, and describe the first of them."""
    checks = list(checks)
    failed = np.logical_or.reduce([mask for mask, _, _ in checks])
    if not failed.any():
        return failed, None
    first = int(failed.argmax())
    cause, cells = next((cause, cells) for mask, cause, cells in checks if mask[first])
    cell = to_labels(cells.take([first])).texts()[0][:60]
    shown = repr(cell)
    if _SPREADSHEET_ERROR.fullmatch(cell):
        shown += ", a spreadsheet's error,"
    return failed, BadRows(int(failed.sum()), first, cause.replace("{}", shown, 1))
