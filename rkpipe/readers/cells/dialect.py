"""Sniffing how a text file is written: its encoding, its separator, and where its header is."""

import codecs
import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from rkpipe.readers.cells.headers import IsHeader, Row, column_names, header_rows, starts_with_date

BLANKS = " "  # as a separator: any run of blanks
SEPARATORS = ("\t", "|", ";", ",", BLANKS)
MOST_TITLE_LINES = 100
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: list[str]
    title_lines: int = 0
    headings: list[Row] = field(default_factory=list)  # the header's rows


def wide_encoding(start: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if the first bytes say so. Other encodings agree with ASCII."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:8:2], start[1:8:2]
    if all(even) and odd and not any(odd):
        return "utf-16-le"
    return "utf-16-be" if odd and all(odd) and not any(even) else None


def decode(data: bytes) -> str:
    """Decode UTF-8, and take other bytes for Windows-1252. No number depends on the guess."""
    return data.decode(errors="rkpipe.legacy")


def _as_legacy(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("rkpipe.legacy", _as_legacy)


def split_line(line: str, separator: str) -> list[str] | None:
    """Return the stripped cells, or None if a quote is left open."""
    line = line.strip("\r\ufeff\x1a")
    if separator == BLANKS:
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        # A quote left open swallows the second line.
        cells, _ = csv.reader([line, "-"], delimiter=separator, skipinitialspace=True)
    except (csv.Error, ValueError):
        return None
    return [cell.strip() for cell in cells]


def sniff(lines: Sequence[str], is_header: IsHeader, names: Sequence[str] | None) -> Dialect:
    """Find the separator and the header. If none is recognised, the widest line stands in.

    With `names`, the file needs no header.
    """
    widest, best = Dialect(",", []), (0, False)
    for separator in SEPARATORS:
        if separator == BLANKS and best[1]:  # the blanks then lie within names, as in Time Period
            break
        for number, line in enumerate(lines[:MOST_TITLE_LINES]):
            if separator not in line or not (cells := split_line(line, separator)):
                continue
            if names and len(cells) == len(names):
                return Dialect(separator, list(names))
            headings = header_rows(cells, _rows(lines[number + 1 :], separator))
            header = column_names(headings, is_header) if len(headings) > 1 else cells
            # R leaves out the heading of its row names, by which the first line may be known.
            if not names and (is_header(header) or number == 0):
                rows = islice(_rows(lines[number + len(headings) :], separator), 20)
                fitted = _fit_to_rows(header, [row for row in rows if any(row)])
                if is_header(header) or is_header(fitted):
                    return Dialect(separator, fitted, number, headings)
            merit = _merit(cells, lines[number + len(headings) :])
            if merit > best and (separator != BLANKS or not widest.names):
                widest, best = Dialect(separator, header, number, headings), merit
    return Dialect(widest.separator, list(names)) if names else widest


def _merit(cells: Row, following: Sequence[str]) -> tuple[int, bool]:
    """Rank a line as a header: by its width, and then by standing right over the dates."""
    is_title = 2 * sum(map(bool, cells)) <= len(cells)  # which a spreadsheet pads with empty cells
    can_name = not starts_with_date(cells[0]) and len(set(cells)) == len(cells)
    return 1 if is_title else len(cells), can_name and starts_with_date("".join(following[:1]))


def _rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
    return (split_line(line, separator) or [] for line in lines)


def _fit_to_rows(names: list[str], rows: list[list[str]]) -> list[str]:
    """Make the header as wide as the rows, where they all differ from it in a harmless way."""
    widths = {len(row) for row in rows}
    if widths == {len(names) + 1}:
        if not any(row[-1] for row in rows):
            return [*names, ""]
        if all(row[0][:1].isdigit() for row in rows):  # R's row names: counts or dates
            return ["", *names]
    return names[:-1] if widths == {len(names) - 1} and not names[-1] else names
