"""What is peculiar to NYSE's Daily TAQ files: their date, their trailer, their old format."""

import re
from collections.abc import Sequence

from rkpipe.errors import DataError
from rkpipe.notices import Notice
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.cells.table import Table
from rkpipe.readers.streams.sources import Source
from rkpipe.readers.values.dates import parse_date

_PRICE_NAMES = ("tradeprice", "offerprice", "bestofferprice")
# The time, the venue, 16 places for the symbol, a trade's condition, and then sizes and prices.
_FIXED_WIDTH = re.compile(rb"^\d{9,15}[A-Z][A-Z][ -~]{15}[ -~]{0,4}\d{20}", re.MULTILINE)


def is_daily_taq(names: Sequence[str], roles: dict[str, int]) -> bool:
    """Recognise NYSE's files and exports of them, in which a numeric time spells HHMMSS."""
    position = roles.get("price", roles.get("ask"))
    return position is not None and plain_name(names[position]) in _PRICE_NAMES


def refuse_fixed_width(source: Source) -> None:
    start = source.first_bytes()
    if _FIXED_WIDTH.search(start) and not re.search(rb"[,|;\t]", start):
        raise DataError(
            f"{source}: this is Daily TAQ in the fixed-width format from before 2016, which cannot "
            "be read. Export those days as CSV from WRDS, or convert the file to CSV with the "
            "columns symbol, date, time, price, exchange, condition and correction."
        )


def stated_date(table: Table) -> str | None:
    """Return the date in the file's name, or else the one in its trailer."""
    for name in (table.source.member or "", table.source.path.name):
        if len(dates := re.findall(r"(?<!\d)(?:19|20)\d{6}(?!\d)", name)) == 1:
            return dates[0]
    trailer = table.read_trailer()
    return trailer.date if trailer else None


def check_trailer(table: Table, roles: dict[str, int], rows: int, day: int | None) -> list[Notice]:
    """Flag a file that was cut, once it has been read. `day` is the one its rows were given."""
    if table.trailer is None:
        # NYSE's own files, unlike exports of them, have bars between fields and no dates.
        if table.separator != "|" or day is None or not is_daily_taq(table.names, roles):
            return []
        cause = "the END line is missing, so it is cut short"
    elif day not in (None, parse_date(table.trailer.date)):
        raise DataError(
            f"{table.source}: the trailer gives the date {table.trailer.date}, and the name "
            "another. Correct the name."
        )
    elif table.trailer.rows == rows:
        return []
    else:
        cause = f"the trailer counts {table.trailer.rows} trades, but the file has {rows}"
    remedy = "Unless it is an extract, download it again."
    return [Notice("incomplete file", str(table.source), f"{table.source}: {cause}.", remedy)]
