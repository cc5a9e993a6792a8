"""The cells of daily tables and holdings: dates, numbers, and marks for no value."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.arrays import Floats, Ints
from rkpipe.readers.cells.table import Table
from rkpipe.readers.values import dates
from rkpipe.readers.values.columns import MISSING, Labels, to_labels, to_numbers

FAULTY = np.inf  # stands for a cell that is neither a number nor empty
_CLOCK = re.compile(r"[ T](\d\d?:\d\d[:.\d]*( ?[AP]M)?|(0\d|10):[:.\d]+ ?(Z|UTC|\+00:?(00)?))$")
_EPOCH = re.compile(r"(1\d{9}|[3-9]\d{8})(\d{3}){0,3}")  # seconds since 1970, or finer units
_LETTER_CODE = re.compile(r"\.?[A-Z]")  # a reason for having no value
_GAPS = {"", "-", "--", "#n/a", "#n/a n/a", "#na", *(mark.lower() for mark in MISSING)}


def is_gap(text: str, letters: bool = False) -> bool:
    return text.lower() in _GAPS or (letters and bool(_LETTER_CODE.fullmatch(text)))


def to_dates(cells: pa.Array) -> Labels:
    labels = to_labels(cells)
    if getattr(cells.type, "tz", None) == "UTC":
        labels = labels.renamed("{}Z".format)
    return labels.renamed(_without_clock)


def _without_clock(text: str) -> str:
    """A day may be stamped with a local time, or early in UTC; later it could be the next day."""
    if _EPOCH.fullmatch(text):
        text = f"{np.datetime64(int(text[: 10 if len(text) % 3 else 9]), 's')}Z"
    return _CLOCK.sub("", text)


def to_days(cells: pa.Array, order: str | None) -> Ints:
    return to_dates(cells).apply(lambda text: dates.parse_date(text, order), np.int64)


def holds_dates(cells: pa.Array) -> bool:
    readable = [to_days(cells, order) != dates.UNREADABLE for order in ("mdy", "dmy")]
    return 2 * np.logical_or(*readable).sum() > len(cells)


def find_date_order(table: Table, position: int) -> str | None:
    if not dates.may_need_order(to_dates(table.sample(position)).values):
        return None
    texts = chain.from_iterable(to_dates(cells).values for cells in table.cells(position))
    return dates.date_order(texts, table.source)


def to_values(
    columns: Sequence[pa.Array], decimal: str, percent: bool = False, letters: bool = False
) -> Floats:
    """Return the cells as (rows, columns), with NaN for a gap and FAULTY for other text.

    `percent` allows that sign, and with `letters` a single letter is a gap.
    """
    if len({column.type for column in columns}) > 1:
        return np.hstack([to_values([column], decimal, percent, letters) for column in columns])
    cells = pa.concat_arrays(columns)  # one pass, however wide the table
    if cells.type == pa.string():
        if percent:
            cells = pc.utf8_rtrim(cells, "% \u00a0")
        cells = pc.if_else(pc.equal(cells, ""), None, cells)  # which keeps to the fast way
    values = np.array(to_numbers(cells, decimal))
    if len(odd := np.flatnonzero(~np.isfinite(values))):
        gaps = to_labels(cells.take(odd)).apply(lambda text: is_gap(text, letters))
        values[odd] = np.where(gaps, np.nan, FAULTY)
    return values.reshape(len(columns), -1).T


def cell_text(cells: pa.Array, row: int) -> str:
    return to_labels(cells.take([int(row)])).apply(str, object)[0][:60]
