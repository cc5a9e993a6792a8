"""The checks on cleaned prices. A night looks only at the days that changed, and those beside."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from rkpipe.console import progress
from rkpipe.engine.executors import map_in_task
from rkpipe.engine.store import Recipe, digest, read_header
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.history.exclusions import exclusions
from rkpipe.stages.checks import findings
from rkpipe.stages.checks.day import DayCheck, Ranges
from rkpipe.stages.checks.findings import Finding, exclude_remedy
from rkpipe.stages.coverage import Coverage
from rkpipe.stages.sync import fixed_symbols
from rkpipe.study.records import CleanedDay
from rkpipe.study.study import Study

OTHER_LEVEL = math.log(1.3)


def plan(study: Study) -> Plan:
    """Return the one task that keeps the findings in prices up to date."""
    config, cleaned = study.config, study.records("clean", CleanedDay)
    excluded, unmatched = exclusions(config, {d: clean.prices for d, clean in cleaned.items()})
    fixed, coverage = fixed_symbols(config, cleaned)[0], Coverage.of(config)
    folder, outliers = study.folder("clean"), config.clean.outliers
    checks = {
        day: DayCheck(day, folder, clean, excluded.get(day, []), fixed, coverage, outliers)
        for day, clean in sorted(cleaned.items())
        if clean.is_trading_day
    }
    rule = digest([fixed, coverage.settings()])
    inputs = {
        day: " ".join([study.headers["clean"][day].fingerprint, rule, *check.excluded])
        for day, check in checks.items()
    }
    recipe = Recipe({"exclude": []}, inputs)  # the key is in stored fingerprints
    path = study.folder(findings.FOLDER) / findings.PRICES
    work = partial(check_prices, checks, recipe, path, study.force)
    return Plan([Task("prices", recipe, (path,), work)], warnings=unmatched)


def check_prices(checks: dict[str, DayCheck], recipe: Recipe, path: Path, force: bool) -> Result:
    """Return the stored findings, with those of new or changed days made afresh."""
    before, header = findings.read(path), read_header(path)
    done = _windows(header.inputs) if header and before is not None and not force else {}
    windows = _windows(recipe.inputs)
    stale = {day: window for day, window in windows.items() if window != done.get(day)}
    needed = sorted({day for window in stale.values() for day in window})
    results = map_in_task(DayCheck.run, [checks[day] for day in needed])
    checked = dict(zip(needed, progress(results, len(needed), "checks", "day"), strict=True))
    current = [old for old in before or () if old.date in windows and old.date not in stale]
    for day, window in stale.items():
        current += checked[day].findings
        if len(window) == 3:
            current += _other_levels(day, *(checked[near].ranges for near in window))
    return findings.result(current)


def _windows(inputs: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Return, for each day, the inputs that its findings depend on."""
    days = sorted(inputs)
    return {
        day: {near: inputs[near] for near in days[max(at - 1, 0) : at + 2]}
        for at, day in enumerate(days)
    }


def _other_levels(day: str, before: Ranges, ranges: Ranges, after: Ranges) -> Iterator[Finding]:
    """Flag symbols whose every price is far from every price of the days on either side."""
    for symbol in ranges.keys() & before.keys() & after.keys():
        low, high = ranges[symbol]
        around = (*before[symbol], *after[symbol])
        if max(low - max(around), min(around) - high) > OTHER_LEVEL:
            ratio = math.exp((low + high) / 2 - sum(around) / len(around))
            seen = (
                f"all prices of {symbol} are about {ratio:.2g} times those of the days before and "
                "after: probably adjusted for a split in another way, or another security's."
            )
            remedy = f"If the day's prices are wrong, {exclude_remedy([symbol], day)}"
            yield Finding(day, symbol, "level shift", "all day", seen, remedy)
