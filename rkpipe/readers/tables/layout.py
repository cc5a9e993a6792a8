"""A trade file's layout as data: which column holds what, and in which unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from rkpipe.errors import DataError
from rkpipe.readers.values.names import plain_name

# The names that are recognised for each role, the most specific first.
KNOWN_NAMES = {
    "symbol": ("sym_root", "symbol", "ticker", "sym"),
    "suffix": ("sym_suffix", "suffix"),
    "date": ("date", "trade_date"),
    "time": ("time_m", "time", "trade_time", "timestamp", "datetime"),
    "hour": ("hour",),
    "minute": ("minute",),
    "second": ("second",),
    "price": ("price", "trade_price"),
    "exchange": ("ex", "exchange", "venue"),
    "condition": ("cond", "tr_scond", "sale_condition", "condition"),
    "correction": ("corr", "tr_corr", "trade_correction_indicator", "correction"),
}
_QUOTE_NAMES = {"bid", "ofr", "ask", "bidprice", "offerprice", "askprice", "bestbid"}


@dataclass(frozen=True)
class Layout:
    """The keys of `input` that say how to read a file; docs/config.md describes them."""

    columns: Mapping[str, str | None] = field(default_factory=dict)  # None: there is no such column
    header: Sequence[str] | None = None
    pattern: str | None = None
    bars: str | None = None
    returns_are: str | None = None
    time_unit: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    price_scale: float = 1
    keep: Mapping[str, Sequence[str]] = field(default_factory=dict)
    date_order: str | None = None
    decimal: str | None = None
    skip_bad_rows: bool = False
    model_fields: ClassVar[Sequence[str]] = (
        *("columns", "header", "pattern", "bars", "time_unit", "time_format", "timezone"),
        *("price_scale", "keep", "date_order", "decimal", "skip_bad_rows"),
    )

    def roles(self, names: Sequence[str]) -> dict[str, int]:
        """The position of each role that these column names fill."""
        plain, found = [plain_name(name) for name in names], {}
        given = self.columns
        taken = {plain_name(name) for name in given.values() if name}
        for role, known in KNOWN_NAMES.items():
            if role in given:
                candidates = [plain_name(name)] if (name := given[role]) else []
            else:
                candidates = [name for name in map(plain_name, known) if name not in taken]
            if matches := [name for name in candidates if name in plain]:
                found[role] = plain.index(matches[0])
        for unused in ("time",) if given.get("hour") else ("hour", "minute", "second"):
            if "time" in found:
                found.pop(unused, None)
        return found

    def is_header(self, names: Sequence[str]) -> bool:
        roles = self.roles(names)
        return "price" in roles and bool({"time", "hour"} & roles.keys())

    def checked_roles(self, names: Sequence[str], where: object) -> dict[str, int]:
        roles, plain = self.roles(names), [plain_name(name) for name in names]
        if "price" not in roles and _QUOTE_NAMES & set(plain):
            raise DataError(f"{where}: this file holds quotes. rkpipe needs the trades file.")
        for role, name in self.columns.items():
            if name and role not in roles and plain_name(name) not in plain:
                raise missing_column(where, names, name, f"Correct input.columns.{role}.")
        for role in ("price", "minute" if "hour" in roles else "time"):
            if role not in roles:
                remedy = (
                    f"Name it in input.columns.{role}, or list the columns in input.header if the "
                    "file has no header; `rkpipe init` suggests both."
                )
                raise missing_column(where, names, role, remedy)
        for position in roles.values():
            if plain.count(plain[position]) > 1:
                raise DataError(f"{where}: two columns are named {names[position]}. Remove one.")
        return roles


def is_daily_taq(names: Sequence[str], roles: dict[str, int]) -> bool:
    """NYSE's own files and their exports, in which a time that is a number spells HHMMSS."""
    return plain_name(names[roles["price"]]) == "tradeprice"


def missing_column(where: object, names: Sequence[str], name: str, remedy: str) -> DataError:
    listed = ", ".join(repr(name[:30]) for name in names[:20]) or "nothing that looks like a header"
    return DataError(f"{where}: there is no {name} column (found {listed}). {remedy}")
