"""The checks on cleaned prices. A night looks only at the days that changed, and those beside."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from rkpipe.console import progress
from rkpipe.engine.store import Recipe, digest, read_header
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.history.exclusions import exclusions
from rkpipe.stages.checks import findings
from rkpipe.stages.checks.day import DayCheck, Screened
from rkpipe.stages.checks.findings import EXCLUDE, Finding
from rkpipe.stages.coverage import Coverage
from rkpipe.stages.sync import fixed_symbols
from rkpipe.study.records import CleanedDay
from rkpipe.study.study import Study

OTHER_LEVEL = math.log(1.3)


def plan(study: Study) -> Plan:
    config, cleaned = study.config, study.records("clean", CleanedDay)
    excluded, unmatched = exclusions(config, {day: own.prices for day, own in cleaned.items()})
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
    recipe = Recipe({"exclude": unmatched}, inputs)
    path = study.folder(findings.FOLDER) / findings.PRICES
    work = partial(check_prices, checks, recipe, path, study.force)
    return Plan([Task("prices", recipe, (path,), work, size=1)], warnings=unmatched)


def check_prices(
    checks: dict[str, DayCheck], recipe: Recipe, path: Path, force: bool, threads: int
) -> Result:
    before, header = findings.read(path), read_header(path)
    usable = before is not None and not force
    done = _windows(header.inputs) if header and usable else {}
    windows = _windows(recipe.inputs)
    stale = {day: window for day, window in windows.items() if window != done.get(day)}
    needed = sorted({day for window in stale.values() for day in window})
    found = [own for own in before or () if own.date in windows and own.date not in stale]
    latest: list[Screened] = []
    with ThreadPoolExecutor(threads) as pool:
        screened = pool.map(DayCheck.screen, [checks[day] for day in needed])
        for at, own in enumerate(progress(screened, len(needed), "checks", "day")):
            latest = [*latest[-2:], own]
            found += own.findings if needed[at] in stale else []
            if at and len(stale.get(needed[at - 1], ())) == 3:
                found += _other_levels(needed[at - 1], *latest)
    return findings.result(found, before)


def _windows(inputs: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """For each day, the inputs that its findings depend on."""
    days = sorted(inputs)
    return {
        day: {near: inputs[near] for near in days[max(at - 1, 0) : at + 2]}
        for at, day in enumerate(days)
    }


def _other_levels(day: str, before: Screened, own: Screened, after: Screened) -> Iterator[Finding]:
    """Symbols whose every price is far from every price of the days on either side."""
    for symbol in own.ranges.keys() & before.ranges.keys() & after.ranges.keys():
        (low, high), around = own.ranges[symbol], (*before.ranges[symbol], *after.ranges[symbol])
        if max(low - max(around), min(around) - high) > OTHER_LEVEL:
            ratio = math.exp((low + high) / 2 - sum(around) / len(around))
            seen = (
                f"all prices of {symbol} are about {ratio:.2g} times those of the days before and "
                "after: probably adjusted for a split in another way, or another security's."
            )
            remedy = f"If the day's prices are wrong, {EXCLUDE}"
            yield Finding(day, symbol, "level shift", "all day", seen, remedy)
