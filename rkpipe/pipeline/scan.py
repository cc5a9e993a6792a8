"""The first half of `clean`: stream each input file once, and apply the rules that judge a row."""

import os
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Ints, Mask
from rkpipe.calendars import Calendar, day_name, day_number, load_calendar
from rkpipe.config import Config
from rkpipe.errors import DataError
from rkpipe.pipeline.parts import SUFFIX, VERDICTS, PartsWriter, Screened
from rkpipe.pipeline.store import Recipe, digest, read_header, replacing
from rkpipe.pipeline.study import Study, file_state
from rkpipe.pipeline.tasks import Plan, Result, Task
from rkpipe.readers.files import shown
from rkpipe.readers.layout import Layout
from rkpipe.readers.names import Selection, loose
from rkpipe.readers.sources import sources_in
from rkpipe.realized.cleaning import is_regular, venue_name

if TYPE_CHECKING:  # the readers load pandas, which a run with nothing to do can spare
    from rkpipe.readers.cells import Labels
    from rkpipe.readers.trades import Trades

OPTIONAL_ROLES = ("exchange", "condition", "correction")


def index_path(folder: Path, file: str) -> Path:
    return folder / "_files" / f"{digest(file)}.parquet"


def parts_path(folder: Path, file: str) -> Path:
    return folder / "_parts" / f"{digest(file)}{SUFFIX}"


def row_settings(study: Study) -> dict[str, Any]:
    keys = [f"input.{key}" for key in (*Layout.model_fields, "rename")]
    settings = study.settings(*keys, "calendar", "clean")
    del settings["clean.outliers"]
    return settings | {"symbols": study.config.symbols and sorted(study.config.symbols)}


def plan(study: Study) -> Plan:
    config, folder = study.config, study.folder("clean")
    settings, wanted = row_settings(study), config.dates.days()
    tasks = []
    for path in study.input_files("trades"):
        # Relative, so that a project can be moved, and two configs can share the folder.
        file = os.path.relpath(path, folder)
        index, parts = index_path(folder, file), parts_path(folder, file)
        inputs, days = {"the file": file_state(path)}, wanted
        recipe = Recipe(settings | study_dates(config), inputs)
        # A scan under other `dates` still serves, unless it passed over a day that is now wanted.
        if (stored := read_header(index)) and stored.fingerprint != recipe.fingerprint:
            as_before = Recipe(settings | {"dates": stored.settings["dates"]}, inputs)
            missed = any(day_number(day) in wanted for day in stored.facts["passed_over"])
            if as_before.fingerprint == stored.fingerprint and not missed:
                recipe, days = as_before, range(*stored.facts["range"])
        work = partial(scan_file, path, file, parts, config, days)
        size = max(1, path.stat().st_size)
        tasks.append(Task(shown(path), recipe, (index,), work, size=size, caches=(parts,)))
    return Plan(tasks, [(folder / "_files", "*.parquet"), (folder / "_parts", f"*{SUFFIX}")])


def study_dates(config: Config) -> dict[str, Any]:
    return {"dates": config.dates.model_dump(mode="json")}


@dataclass(frozen=True)
class Rules:
    config: Config

    @cached_property
    def selection(self) -> Selection:
        return Selection(self.config.symbols, self.config.input.rename)

    @cached_property
    def _venues(self) -> dict[str, str]:
        by_symbol = self.config.clean.exchange_by_symbol
        return {loose(self.selection.current(s)): venue for s, venue in by_symbol.items()}

    def venue(self, symbol: str) -> str:
        """AUTO, ALL, or a venue."""
        key = loose(self.selection.current(symbol))
        return venue_name(self._venues.get(key, self.config.clean.exchange))

    @property
    def tick_type(self) -> type[np.integer[Any]]:
        return np.int32 if self.config.clean.resolution_ns() >= 10**6 else np.int64

    def screen(
        self, calendar: Calendar, days: range, trades: "Trades"
    ) -> tuple[Screened | None, Ints]:
        """What passes on `days` (None if no trade is on them), and the trades' other days."""
        day = calendar.day_of(trades.time)
        inside = (day >= days.start) & (day < days.stop)
        passed_over = np.unique(day[~inside])
        if not inside.any():
            return None, passed_over
        if len(passed_over):
            trades, day = trades[inside], day[inside]

        resolution, midnight = self.config.clean.resolution_ns(), calendar.midnight[day]
        tick = ((trades.time - midnight) // resolution).astype(self.tick_type)
        first = (-((midnight - calendar.open[day]) // resolution)).astype(self.tick_type)
        last = ((calendar.close[day] - midnight) // resolution).astype(self.tick_type)
        allowed, venues = self.config.clean.conditions, trades.exchange.renamed(venue_name)
        failures = {
            "hours": (tick < first) | (tick > last),
            "price": trades.price <= 0,
            "correction": trades.corrected,
            "condition": trades.condition.apply(
                lambda text: "all" not in allowed and not is_regular(text, allowed)
            ),
            "exchange": self._on_other_venue(trades.symbol, venues),
        }
        # A trade is charged to the first rule that it fails.
        verdict, alive = np.zeros(len(tick), np.uint8), np.ones(len(tick), bool)
        for rule, failed in failures.items():
            verdict += (alive & failed).view(np.uint8) * np.uint8(VERDICTS.index(rule))
            alive &= ~failed
        rows = np.flatnonzero(alive)
        screened = Screened(
            symbols=trades.symbol.values,
            venues=venues.values,
            day=day if len(day) == 1 else day[rows],
            symbol=trades.symbol.codes.take(rows),
            venue=venues.codes.take(rows),
            tick=tick.take(rows),
            price=trades.price.take(rows),
            tally=_tally(day, trades.symbol.codes, verdict, len(trades.symbol.values)),
        )
        return screened, passed_over

    def _on_other_venue(self, symbols: "Labels", venues: "Labels") -> Mask:
        chosen = symbols.renamed(self.venue)
        other = np.zeros(len(symbols.codes), bool)
        for venue in set(chosen.values) - {"AUTO", "ALL"}:
            other |= chosen.apply(venue.__eq__) & ~venues.apply({venue, ""}.__contains__)
        return other


def scan_file(
    path: Path, file: str, parts: Path, config: Config, days: range, threads: int
) -> Result:
    from rkpipe.readers.trades import TradeFile

    calendar, rules = load_calendar(config.calendar), Rules(config)
    passed_over: set[int] = set()
    readers = [TradeFile(source, config.input, calendar.zone) for source in sources_in(path)]

    def screen(trades: "Trades") -> tuple[Screened | None, Ints]:
        try:
            return rules.screen(calendar, days, trades)
        except DataError as error:
            raise DataError(f"{shown(path)}: {error}") from None

    with replacing(parts) as temporary, temporary.open("wb") as stream:
        writer = PartsWriter(stream, rules.tick_type)
        for reader in readers:
            for screened, others in reader.read(rules.selection.may_want, screen, threads):
                if screened:
                    writer.add(screened)
                passed_over.update(others.tolist())
        writer.close()

    counts = {
        name: sum(getattr(reader, name) for reader in readers)
        for name in ("rows", "trades", "bad_rows")
    }
    seen = set().union(*(reader.symbols_seen for reader in readers))
    facts = counts | {
        "file": file,
        "days": writer.days,
        "range": [days.start, days.stop],
        "passed_over": [day_name(day) for day in sorted(passed_over)],
        "symbols": sorted(writer.symbols),
        "other_symbols": sorted(name for name in seen if not rules.selection.may_want(name))[:50],
        "notes": [
            f"the {role} rule is skipped for files that have no {role} column"
            for role in OPTIONAL_ROLES
            if any(role not in reader.roles for reader in readers)
        ],
    }
    table = pa.Table.from_pylist([{"file": file, **counts}])
    return Result([table], facts, [text for reader in readers for text in reader.warnings])


def _tally(day: Ints, symbol: Ints, verdict: Ints, symbols: int) -> Ints:
    first = int(day.min())
    shape = (int(day.max()) - first + 1, symbols, len(VERDICTS))
    keys = np.multiply(symbol, len(VERDICTS), dtype=np.int64)
    keys += verdict
    if shape[0] > 1:
        keys += (day - first) * (symbols * len(VERDICTS))
    if np.prod(shape) < 4 * len(keys):
        counts = np.bincount(keys)
        keys = np.flatnonzero(counts)
        counts = counts[keys]
    else:
        keys, counts = np.unique(keys, return_counts=True)
    days, *rest = np.unravel_index(keys, shape)
    return np.column_stack([days + first, *rest, counts])
