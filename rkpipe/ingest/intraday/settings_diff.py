"""Whether what was made under other settings still holds. Settings are compared by their effect.

So a new symbol, a new ticker or a new holiday needs no file that it does not concern.
"""

import sys
from collections.abc import Collection
from functools import lru_cache
from typing import Any, NamedTuple

from rkpipe.config.calendars import Calendar, calendar_version, day_number, load_calendar
from rkpipe.config.hours import Hours
from rkpipe.config.keys import Config
from rkpipe.engine.store import Header, Recipe, digest
from rkpipe.engine.tasks import difference
from rkpipe.errors import DataError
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


class DayHours:
    """A digest of each day's hours, which tells the days that a new calendar changes."""

    def __init__(self, setting: str | Hours, caches: dict[str, Any] | None = None) -> None:
        self._setting = setting
        self._known: dict[str, str] = {}
        if caches is not None:
            version = digest([str(setting), calendar_version(setting)])
            # The cache only spares an import. Once it is loaded, the package has the last word.
            if caches.get("calendar") == version and "exchange_calendars" not in sys.modules:
                self._known = caches["hours"]
            caches |= {"calendar": version, "hours": self._known}

    def __call__(self, day: str) -> str:
        if day not in self._known:
            self._known[day] = _digest_hours(load_calendar(self._setting), day)
        return self._known[day]


@lru_cache(maxsize=1 << 14)  # each file asks for all of its days
def _digest_hours(calendar: Calendar, day: str) -> str:
    number = day_number(day)
    return digest([calendar.zone, calendar.hours(number) if number in calendar.known else None])


class SettingsDiff:
    """Compares the settings that something was stored under with the study's."""

    def __init__(self, study: Study, hours: DayHours) -> None:
        self.config = study.config
        self.rules = RowRules(study.config)
        self.hours = hours
        self.row_settings = row_settings(study)
        self.day_settings = (
            self.row_settings | study.settings("clean.outliers") | {REVISED: REVISION}
        )
        self._compared: dict[int, _Comparison] = {}
        self._stored_rules: dict[str, RowRules] = {}

    def rows_differ(self, settings: Settings, scan: ScanMetadata) -> bool:
        """Return whether the row rules would now keep other rows of the symbols that it holds."""
        if not self._comparison(settings).rows:
            return True
        if scan.bad_rows and not self.config.input.skip_bad_rows:
            return True
        if self._same_symbols(settings):
            return False
        # `auto` and `all` both keep every venue's rows, and choose when the day is joined.
        before, open_choice = self.rules_of(settings), {"AUTO", "ALL"}
        venues = ({before.venue(s), self.rules.venue(s)} for s in self.wanted(scan.symbols))
        return any(len(pair) > 1 and pair != open_choice for pair in venues)

    def lacks_symbols(self, settings: Settings, others: list[str] | None) -> bool:
        """Return whether a wanted symbol may be among the `others`, which were passed over."""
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
        """Return those of the spellings that `symbols` may want."""
        if self.config.symbols is None:
            return list(spellings)
        return [spelling for spelling in spellings if self.rules.selection.may_want(spelling)]

    def same_day(self, stored: Header, contents: list[str], spellings: Collection[str]) -> bool:
        """Return whether cleaning rows with these digests now would give the stored day."""
        return (
            sorted(files_of(stored).values()) == sorted(contents)
            and self._comparison(stored.settings).day
            and (
                self._same_symbols(stored.settings)
                or _treatment(self.rules_of(stored.settings), spellings)
                == _treatment(self.rules, spellings)
            )
        )

    def same_calendar(self, settings: Settings) -> bool:
        """Return whether the key `calendar` is as it was."""
        return self._comparison(settings).calendar

    def hours_under(self, settings: Settings) -> DayHours:
        """Return the hours of the calendar in these settings."""
        keys = {key.removeprefix("calendar."): value for key, value in _calendar(settings).items()}
        return DayHours(keys.get("calendar") or Hours(**keys))

    def what_changed(self, settings: Settings) -> str:
        """Say how the settings of the row rules differ."""
        ignored = ("dates", REVISED, *_NOT_OF_ROWS)
        before = {key: value for key, value in settings.items() if key not in ignored}
        now = {key: value for key, value in self.row_settings.items() if key not in ignored}
        return difference(Header("", before, {}), Recipe(now, {}))

    def rules_of(self, settings: Settings) -> RowRules:
        """Return the row rules with the symbols and venues of these settings."""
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

    def _comparison(self, settings: Settings) -> "_Comparison":
        """Equal settings are one object as a rule, and thousands of days share it."""
        if id(settings) not in self._compared:
            now = self.day_settings
            self._compared[id(settings)] = _Comparison(
                settings,
                rows=_plain(settings, *_NOT_OF_ROWS) == _plain(now, *_NOT_OF_ROWS),
                day=_plain(settings) == _plain(now),
                calendar=_calendar(settings) == _calendar(now),
                symbols=all(settings[key] == now[key] for key in _BY_SYMBOL),
            )
        return self._compared[id(settings)]


class _Comparison(NamedTuple):
    settings: Settings  # held, so that no other object gets its id
    rows: bool
    day: bool
    calendar: bool
    symbols: bool


def files_of(day: Header) -> dict[str, str]:
    """Return the files that a cleaned day was made from, each with a digest of what it gave."""
    return {name: content for name, content in day.inputs.items() if name != HOURS}


def hours_of(day: Header) -> str:
    """Return the digest of the hours that a day was cleaned under."""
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
    """Return the name and the venue that the rules give each spelling."""
    try:
        names = rules.selection.names(spellings, "")
    except DataError:  # an ambiguous symbol, which cleaning the day will name
        return object()
    return {spelling: (name, rules.venue(name)) for spelling, name in names.items()}
