"""Telling the lines above and below a table from its rows: titles, headers and footers."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import zip_longest

Row = list[str]
IsHeader = Callable[[Row], bool]
MOST_HEADER_ROWS = 6
_VALUE = re.compile(r"^\W*\d|\d\W+\d")  # a number, a date or a time
_LISTS_SYMBOLS = re.compile(r"([Tt]icker|[Ss]ymbol|[Cc]ode)s?")  # CODE is itself a ticker
_DATE = re.compile(r"\W*((19|20)\d\d[01]\d{3}|\d+([-/. ])\w+\3\d|\w+ \d\d?, \d{4})")
_LISTED_ABROAD = re.compile(r"\w+\.[A-Z]+")  # 7203.T is no value
TOTAL = re.compile(  # as a plain name
    "(grand)?tota+l(s|e|général)?|sum(m?a|me)?|gesamt|average|mean|razem|итого|[合总總][計计]|합계"
)
_RULE = re.compile(r"([`=*_-])\1{2,}")  # drawn under a table
_ROW_COUNT = re.compile(r"\W*\d+ (row|record|line)s?\b.*", re.IGNORECASE)


@lru_cache(maxsize=10_000)
def plain_name(name: str) -> str:
    """Return a column name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", name).lower()


def plain_row(cells: Sequence[str]) -> Row:
    """Return the plain names of the cells that are filled."""
    return [plain_name(cell) for cell in cells if cell]


def header_rows(first: Row, following: Iterable[Row]) -> list[Row]:
    """Return `first`, and the rows under it that are as wide and hold no value either."""
    rows = [first]
    if all(first[1:]) and _is_heading(first):
        for row in following:
            if len(row) != len(first) or not any(row) or not _is_heading(row):
                break
            rows.append(row)
    return rows if len(rows) <= MOST_HEADER_ROWS else [first]


def column_names(rows: list[Row], is_header: IsHeader) -> Row:
    """Name the columns by the row of a header that tells them apart, or by all rows, joined."""
    corner = next((row[0] for row in reversed(rows) if row[0]), "")
    columns = list(zip(*rows, strict=True))[1:]
    joined = [corner, *(" ".join(dict.fromkeys(filter(None, cells))) for cells in columns)]
    distinct = [row for row in rows if all(row[1:]) and len(set(row[1:])) == len(columns)]
    cornered = [[corner, *row[1:]] for row in distinct]
    # pandas ends with a row that names only the index; the cells above it name the other rows.
    choices = [*distinct, *cornered] if any(rows[-1][1:]) else [joined, *cornered]
    return next(filter(is_header, choices), joined)


def split_levels(names: Row) -> tuple[Row, list[Row]] | None:
    """Return the names and the header's rows, if pandas wrote them as in ('Close', 'AAPL')."""
    levels = [re.findall(r"'([^']*)'", name) if name[:2] == "('" else [name] for name in names]
    if max(map(len, levels), default=0) < 2:
        return None
    rows = [list(row) for row in zip_longest(*levels, fillvalue="")]
    return [" ".join(filter(None, parts)) for parts in levels], rows


def is_prose(cells: Row, width: int) -> bool:
    """Return whether a line is a note. One that could be a row, even a damaged one, is not."""
    filled = [cell for cell in cells if cell]
    text = " ".join(filled)
    if _ROW_COUNT.fullmatch(text) or _RULE.fullmatch(text):
        return True
    if not filled or text[0].isdigit() or (len(cells) == width and len(filled) >= width - 1):
        return False
    words = len(re.findall(r"[^\W\d]{2,}", filled[0]))
    if len(filled) > 1 and any(map(_VALUE.search, filled[1:])):
        return words >= 4 and len(cells) != width
    return words >= 2 or text.startswith("#") or filled[0].endswith(":")


def is_summary(cells: Row, width: int, dates_first: bool) -> bool:
    """Return whether a row is a total or the like: it has a word where others have their date."""
    if len(cells) != width or width < 2:
        return False
    if dates_first and re.match(r"\W*[^\W\d]", cells[0]):
        return not starts_with_date(cells[0])
    label = cells[0] or cells[1]
    is_ticker = label.isupper() and len(label) < 5  # as SUM is
    return not (all(cells[:2]) or is_ticker) and bool(TOTAL.fullmatch(plain_name(label)))


def starts_with_date(line: str) -> bool:
    """Return whether a line starts with something that is shaped like a date."""
    return bool(_DATE.match(line))


def _is_heading(row: Row) -> bool:
    """Symbols may be numbers, so a row that lists them is known by its first cell."""
    has_values = any(_VALUE.search(cell) and not _LISTED_ABROAD.fullmatch(cell) for cell in row)
    return bool(_LISTS_SYMBOLS.fullmatch(row[0])) or not has_values
