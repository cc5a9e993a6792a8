"""A file's layout as data: which column holds what, and in which unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rkpipe.errors import DataError
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.tables.roles import find_roles
from rkpipe.readers.tables.vocabulary import holds_bars, symbol_and_role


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

    def roles(self, names: Sequence[str]) -> dict[str, int]:
        """Return the position of each role that these column names fill."""
        in_path = [role for role in ("symbol", "date") if self.in_path(role)]
        return find_roles(names, self.columns, self.bars, in_path)

    def in_path(self, field: str) -> bool:
        """Tell whether `pattern` takes the symbol, or the date, from the path."""
        return f"{{{field}}}" in (self.pattern or "")

    def is_header(self, names: Sequence[str]) -> bool:
        """Tell whether these name a time and a price, be it of trades, of bars or of quotes."""
        roles = self.roles(names).keys() | find_roles(names, self.columns, "start", ()).keys()
        priced = {"price", "bid"} & roles or any(map(symbol_and_role, names))
        return bool(priced and {"time", "hour"} & roles)

    def checked_roles(self, names: Sequence[str], where: object) -> dict[str, int]:
        """Return the roles, or refuse a header that lacks a column or has one twice."""
        roles = self.roles(names)
        plain = [plain_name(name) for name in names]
        for role, name in self.columns.items():
            if name and role != "value" and plain_name(name) not in plain:
                raise missing_column(where, names, name, f"Correct input.columns.{role}.")
        if not {"price", "bid"} & roles.keys():
            if not self.bars and holds_bars(names):
                raise bars_unannounced(where)
            raise unnamed_column(where, names, "price")
        if (role := "minute" if "hour" in roles else "time") not in roles:
            raise unnamed_column(where, names, role)
        for position in roles.values():
            if plain.count(plain[position]) > 1:
                raise DataError(f"{where}: two columns are named {names[position]}. Remove one.")
        return roles


def bars_unannounced(where: object) -> DataError:
    return DataError(
        f"{where}: this file holds bars. Set input.bars to start or end, whichever of a bar its "
        "time marks."
    )


def unnamed_column(where: object, names: Sequence[str], role: str) -> DataError:
    remedy = (
        f"Name it in input.columns.{role}, or list the columns in input.header if the file has no "
        "header."
    )
    return missing_column(where, names, role, remedy)


def missing_column(where: object, names: Sequence[str], name: str, remedy: str) -> DataError:
    listed = ", ".join(repr(name[:30]) for name in names[:20]) or "nothing that looks like a header"
    return DataError(f"{where}: there is no {name} column (found {listed}). {remedy}")
