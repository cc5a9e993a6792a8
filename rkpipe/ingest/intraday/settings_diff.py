"""Whether what was made under other settings still holds. Settings are compared by their effect.

So a new symbol, a new ticker or a new holiday needs no file that it does not concern.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

from rkpipe.config.hours import Hours
from rkpipe.config.keys import Config
from rkpipe.engine.store import Header, Recipe, digest
from rkpipe.engine.tasks import difference
from rkpipe.errors import DataError
from rkpipe.ingest.catalog import DayHours
from rkpipe.ingest.intraday.reading import MOST_OTHER_SYMBOLS, REVISION, ScanMetadata, row_settings
from rkpipe.ingest.intraday.rules import RowRules
from rkpipe.study.records import CleanedDay
from rkpipe.study.study import Study

HOURS = "the hours"  # among the inputs of a cleaned day
_BY_SYMBOL = ("symbols", "input.rename", "clean.exchange", "clean.exchange_by_symbol")
REVISED = "revision"  # among the settings of a day that was cleaned after 0.1.0
_BY_EFFECT = (*_BY_SYMBOL, REVISED, "calendar", "dates", "input.skip_bad_rows")
_NOT_OF_ROWS = ("simulated", "clean.outliers")
Settings = dict[str, Any]


class Effects:
    def __init__(self, study: Study, hours: DayHours) -> None:
        self.config, self.rules, self.hours = study.config, RowRules(study.config), hours
        self.row_settings = row_settings(study)
        self.day_settings = (
            self.row_settings | study.settings("clean.outliers") | {REVISED: REVISION}
        )
        self._compared: dict[int, _Same] = {}
        self._stored_rules: dict[str, RowRules] = {}

    def rows_differ(self, settings: Settings, reading: ScanMetadata) -> bool:
        """Whether the row rules would now keep other rows of the symbols that it holds."""
        if not self._comparison(settings).rows:
            return True
        if reading.bad_rows and not self.config.input.skip_bad_rows:
            return True
        if self._same_symbols(settings):
            return False
        # `auto` and `all` both keep every venue's rows, and choose when the day is joined.
        before, open_choice = self.rules_of(settings), {"AUTO", "ALL"}
        venues = ({before.venue(s), self.rules.venue(s)} for s in self.wanted(reading.symbols))
        return any(len(pair) > 1 and pair != open_choice for pair in venues)

    def lacks_symbols(self, settings: Settings, others: list[str] | None) -> bool:
        """Whether a symbol that is now wanted may be among the `others`, which it passed over."""
        if settings["symbols"] is None or self._same_symbols(settings):
            return False
        if others is None or len(others) >= MOST_OTHER_SYMBOLS:
            if self.config.symbols is None:
                return True
            before = self.rules_of(settings).selection
            names = (*self.config.symbols, *self.config.input.rename, *settings["input.rename"])
            others = [name for name in names if not before.may_want(name)]
        return bool(self.wanted(others))

    def wanted(self, spellings: Collection[str]) -> list[str]:
        if self.config.symbols is None:
            return list(spellings)
        return [spelling for spelling in spellings if self.rules.selection.may_want(spelling)]

    def same_day(self, stored: Header, inputs: dict[str, str], spellings: Collection[str]) -> bool:
        """Whether cleaning these inputs now would give the stored day, whatever their names."""
        return (
            sorted(files_of(stored).values()) == sorted(inputs.values())
            and self._comparison(stored.settings).day
            and (
                self._same_symbols(stored.settings)
                or _treatment(self.rules_of(stored.settings), spellings)
                == _treatment(self.rules, spellings)
            )
        )

    def same_calendar(self, settings: Settings) -> bool:
        return self._comparison(settings).calendar

    def hours_under(self, settings: Settings) -> DayHours:
        own = {key.removeprefix("calendar."): value for key, value in _calendar(settings).items()}
        return DayHours(own.get("calendar") or Hours(**own))

    def what_changed(self, settings: Settings) -> str:
        before, now = (
            {
                key: value
                for key, value in own.items()
                if key not in ("dates", REVISED, *_NOT_OF_ROWS)
            }
            for own in (settings, self.row_settings)
        )
        return difference(Header("", before, {}), Recipe(now, {}))

    def rules_of(self, settings: Settings) -> RowRules:
        symbols, rename, exchange, by_symbol = values = [settings[key] for key in _BY_SYMBOL]
        if (key := repr(values)) not in self._stored_rules:
            venues = {"exchange": exchange, "exchange_by_symbol": by_symbol}
            changes = {
                "symbols": symbols,
                "input": self.config.input.model_copy(update={"rename": rename}),
                "clean": self.config.clean.model_copy(update=venues),
            }
            self._stored_rules[key] = RowRules(Config.model_copy(self.config, update=changes))
        return self._stored_rules[key]

    def _same_symbols(self, settings: Settings) -> bool:
        return self._comparison(settings).symbols

    def _comparison(self, settings: Settings) -> "_Same":
        """Equal settings are one object as a rule, and thousands of days share it."""
        if id(settings) not in self._compared:
            now = self.day_settings
            self._compared[id(settings)] = _Same(
                settings,
                rows=_plain(settings, *_NOT_OF_ROWS) == _plain(now, *_NOT_OF_ROWS),
                day=_plain(settings) == _plain(now),
                calendar=_calendar(settings) == _calendar(now),
                symbols=all(settings[key] == now[key] for key in _BY_SYMBOL),
            )
        return self._compared[id(settings)]


class _Same(NamedTuple):
    settings: Settings  # held, so that its id stays its own
    rows: bool
    day: bool
    calendar: bool
    symbols: bool


def files_of(day: Header) -> dict[str, str]:
    """The files that a cleaned day was made from, each with a digest of what it gave."""
    return {name: content for name, content in day.inputs.items() if name != HOURS}


def hours_of(day: Header) -> str:
    if HOURS in day.inputs:
        return day.inputs[HOURS]
    cleaned = CleanedDay.of(day)  # of 0.1.0, which knew no breaks
    return digest([cleaned.zone, [*cleaned.session, []] if cleaned.is_trading_day else None])


def _plain(settings: Settings, *also_not: str) -> Settings:
    return {
        key: value
        for key, value in settings.items()
        if value is not None and not key.startswith((*_BY_EFFECT, *also_not))
    }


def _calendar(settings: Settings) -> Settings:
    return {k: v for k, v in settings.items() if k.startswith("calendar") and v is not None}


def _treatment(rules: RowRules, spellings: Collection[str]) -> object:
    try:
        names = rules.selection.names(spellings, "")
    except DataError:  # an ambiguous symbol, which cleaning the day will name
        return object()
    return {spelling: (name, rules.venue(name)) for spelling, name in names.items()}
