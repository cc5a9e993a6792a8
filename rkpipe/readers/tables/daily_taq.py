"""What is peculiar to NYSE's Daily TAQ files: their date, their trailer, their old format."""

import re
from collections.abc import Sequence

from rkpipe.errors import DataError
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.cells.table import Table
from rkpipe.readers.streams.sources import Source
from rkpipe.readers.values.dates import parse_date

# The time, the venue, 16 places for the symbol, a trade's condition, and then sizes and prices.
_FIXED_WIDTH = re.compile(rb"^\d{9,15}[A-Z][A-Z][ -~]{15}[ -~]{0,4}\d{20}", re.MULTILINE)


def is_daily_taq(names: Sequence[str], roles: dict[str, int]) -> bool:
    """NYSE's own files and their exports, in which a time that is a number spells HHMMSS."""
    position = roles.get("price", roles.get("ask"))
    return position is not None and plain_name(names[position]) in ("tradeprice", "offerprice")


def refuse_fixed_width(source: Source) -> None:
    start = source.first_bytes()
    if _FIXED_WIDTH.search(start) and not re.search(rb"[,|;\t]", start):
        raise DataError(
            f"{source}: this is Daily TAQ in the fixed-width format from before 2016, which cannot "
            "be read. Export those days as CSV from WRDS, or convert the file to CSV with the "
            "columns symbol, date, time, price, exchange, condition and correction."
        )


def stated_date(table: Table) -> str | None:
    """From the file's name, or else from its trailer."""
    for name in (table.source.member or "", table.source.path.name):
        if len(found := re.findall(r"(?<!\d)(?:19|20)\d{6}(?!\d)", name)) == 1:
            return found[0]
    trailer = table.read_trailer()
    return trailer.date if trailer else None


def check_trailer(table: Table, roles: dict[str, int], rows: int, day: int | None) -> list[str]:
    """Warnings, once the table has been read. `day` is the one that its rows were given."""
    remedy = "Unless it is an extract, download it again."
    if table.trailer is None:
        # NYSE's own files, unlike exports of them, have bars between fields and no dates.
        expected = table.separator == "|" and day is not None and is_daily_taq(table.names, roles)
        return [f"{table.source}: the END line is missing, so it is cut short. {remedy}"] * expected
    if day not in (None, parse_date(table.trailer.date)):
        raise DataError(
            f"{table.source}: the trailer gives the date {table.trailer.date}, and the name "
            "another. Correct the name."
        )
    counts = f"the trailer counts {table.trailer.rows} trades, but the file has {rows}"
    return [f"{table.source}: {counts}. {remedy}"] * (table.trailer.rows != rows)
