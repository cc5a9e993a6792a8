"""The checks on the history: its dates, its daily returns, and the variances that were given."""

import datetime as dt
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.config.keys import Config
from rkpipe.console import format_list
from rkpipe.diagnostics import series
from rkpipe.engine.store import Recipe, digest, read_header
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.history.returns import splits_line
from rkpipe.history.stored import History
from rkpipe.stages.checks import findings
from rkpipe.stages.checks.dates import check_dates
from rkpipe.stages.checks.findings import Finding, exclude_remedy
from rkpipe.study.study import Study

TENFOLD = 2  # a log return of about the smallest change in the units of a price
TWINS = "near duplicate"
UNIT_RATIO = 10  # squared returns and realized variances differ by far less in the same units
DAILY_PERCENT = 0.3  # no typical daily return, as a fraction, is this large


class _SeriesChecks:
    """The checks on one kind of input: the returns, or the variances of the covariances."""

    def __init__(self, history: History, config: Config, kind: str) -> None:
        self.history = history
        self.kind = kind
        self.is_returns = kind == "returns"
        self.noun, self.power = ("return", 1) if self.is_returns else ("variance", 2)
        self.from_prices = self.is_returns and config.has_daily_prices
        self.in_percent = self.is_returns and config.input.returns_are == "percent"
        self.values = history.returns() if self.is_returns else history.variances()
        self.sizes = self.values if self.is_returns else np.sqrt(np.abs(self.values))
        self.usual = series.usual_sizes(self.sizes)

    def flag_odd_sizes(self) -> Iterator[Finding]:
        """Flag what is too large or too small, each value by its most likely cause."""
        explained = np.zeros(self.values.shape, bool)
        for column in () if self.from_prices else series.other_units(self.usual, self.in_percent):
            explained[column.start : column.stop, column.symbol] = True
            symbol, day, where = self._place(column)
            seen = (
                f"the {self.noun}s of {_named(symbol, where)} are {column.size**self.power:.3g} "
                "times the size of the others' from about this day: probably prices, or in other "
                "units such as percent."
            )
            remedy = "Convert that column, or leave it out with `symbols`."
            yield Finding(day, symbol, "other units", where, seen, remedy)
        for days in series.days_in_other_units(self.sizes, self.usual, self.is_returns):
            first = days.start, days.symbol
            if not explained[first] and (not self.from_prices or abs(self.values[first]) > TENFOLD):
                explained[days.start : days.stop] = True
                yield self._days_in_other_units(days)
        for split in series.splits(self.values, self.usual) if self.from_prices else ():
            if not explained[split.start, split.symbol]:
                explained[split.start, split.symbol] = True
                yield self._split(split)
        for value in series.impossible(self.sizes, self.usual):
            if not explained[value.start, value.symbol]:
                symbol, day, where = self._place(value)
                seen = (
                    f"the {self.noun} of {_named(symbol, where)} is "
                    f"{self.values[value.start, value.symbol]:g}, {value.size**self.power:,.0f} "
                    "times its usual size: probably a code for a missing value, a split, or other "
                    "units."
                )
                remedy = f"Unless it is true, {exclude_remedy([symbol], day)}"
                if self.from_prices:  # where a lasting move would run across the excluded day
                    ratio = np.exp(-self.values[value.start, value.symbol])
                    remedy += f" {self._split_remedy(symbol, day, ratio)}"
                yield Finding(day, symbol, "impossible value", where, seen, remedy)

    def flag_standstills(self) -> Iterator[Finding]:
        """Flag values that repeat on end, and prices that stand still on most other days."""
        rest = self.values.copy()
        for run in series.repeats(self.values):
            rest[run.start : run.stop, run.symbol] = np.nan
            symbol, day, where = self._place(run)
            seen = (
                f"the {self.noun} of {_named(symbol, where)} is {run.size:g} on "
                f"{run.stop - run.start} days in a row: probably filled in for a halt or a "
                "delisting, so it will seem to carry no risk."
            )
            remedy = "Empty those cells or list the days under `exclude`, with universe: changing."
            yield Finding(day, symbol, "run of one value", where, seen, remedy)
        for still in series.mostly_still(rest) if self.is_returns else ():
            symbol, day, _ = self._place(still)
            seen = (
                f"the price of {symbol} stands still on {still.size:.0%} of the days from about "
                "this one: probably it is seldom priced or traded. Its correlations are then too "
                "low, and it gets too much of the minimum-variance portfolio."
            )
            remedy = f"Give {symbol}'s price for every day, or leave it out with `symbols`."
            yield Finding(day, symbol, "stale price", "", seen, remedy)

    def flag_late_markets(self) -> Iterator[Finding]:
        """Flag, in one finding, all the symbols that follow others by a day."""
        if lag := series.lag(self.values, self.usual):
            symbols = self.history.symbols
            followers = [symbols[i] for i in lag.followers]
            seen = (
                f"{format_list(followers)} {'follow' if followers[1:] else 'follows'} other "
                "symbols by a day: probably a market that closes earlier. "
                f"{symbols[lag.follower]} has a correlation of {lag.same_day:.2f} with "
                f"{symbols[lag.leader]} on the same day, and of {lag.next_day:.2f} with it on the "
                "day before. The forecasts know only the first, so correlations between these "
                "markets are too low, and so is the risk of holding both over several days."
            )
            remedy = "For horizons beyond a day, give weekly prices, or prices taken at one time."
            # Without symbols it stays the same finding when another one joins the group.
            yield Finding(self.history.days[0], "", "asynchronous closes", "", seen, remedy)

    def flag_twins(self, first: int) -> Iterator[Finding]:
        """Flag the pairs that are almost one series, in the days from number `first` on."""
        values = self.values
        if not self.is_returns:
            values = np.diff(np.log(np.where(values > 0, values, np.nan)), axis=0, prepend=np.nan)
        for twin in series.twins(values, first):
            pair = [self.history.symbols[i] for i in (twin.symbol, twin.other) if i is not None]
            seen = (
                f"{' and '.join(pair)} are almost one series from about this day (correlation "
                f"{twin.size:.4f}): probably one security twice, which gives huge opposite weights."
            )
            remedy = "Leave one of the two out with `symbols`."
            yield Finding(self.history.days[twin.start], ", ".join(pair), TWINS, "", seen, remedy)

    def _days_in_other_units(self, days: series.Stretch) -> Finding:
        _, day, where = self._place(days)
        last = self.history.days[days.stop - 1]
        seen = (
            f"most {self.noun}s {'of this day' if last == day else f'from this day to {last}'}"
            f"{f' ({where})' if where else ''} are about {days.size**self.power:.3g} times their "
            "usual size: probably in other units than the days before, such as "
            f"{'cents' if self.from_prices else 'percent'}."
        )
        remedy = "Unless they are true, convert them, as every later forecast rests on them."
        return Finding(day, "", "other units", where, seen, remedy)

    def _split(self, split: series.Stretch) -> Finding:
        symbol, day, where = self._place(split)
        move = np.expm1(self.values[split.start, split.symbol])
        seen = (
            f"the price of {_named(symbol, where)} moves by {move:+.0%}, as if one old share had "
            f"become {split.size:.4g} new ones. It may be a split or a true move, so it stays in."
        )
        remedy = self._split_remedy(symbol, day, split.size)
        return Finding(day, symbol, "split", where, seen, remedy)

    def _split_remedy(self, symbol: str, day: str, ratio: float) -> str:
        declared = (self.history.record.splits or {}).get(symbol, {}).get(day, 1)
        line = splits_line(symbol, day, declared * ratio)
        return f"If it is a split, check the ratio and add `{line}` to the config."

    def _place(self, stretch: series.Stretch) -> tuple[str, str, str]:
        """Return the symbol, the first day on which it has a value, and that value's line."""
        symbol = self.history.symbols[stretch.symbol]
        known = ~np.isnan(self.values[stretch.start :, stretch.symbol])
        day = self.history.days[stretch.start + int(known.argmax())]
        return symbol, day, Path(self.history.locate(self.kind, day, symbol) or "").name


def plan(study: Study) -> Plan:
    """Plan the checks, whose recipe has a digest for each block of days."""
    history, path = History.of(study), study.folder(findings.FOLDER) / findings.DAILY
    digests = history.record.digests
    blocks = {
        f"the days from number {start}": digest(digests[start : start + series.BLOCK])
        for start in range(0, len(digests), series.BLOCK)
    }
    record = history.record
    ends = record.first_day or record.days[0], record.last_day
    dates = sorted({*record.days, *record.skipped_days, *ends, *study.headers.get("clean", ())})
    recipe = Recipe(study.settings("calendar"), blocks | {"history": history.header.fingerprint})
    work = partial(check_daily, history, dates, study.config, {} if study.force else blocks, path)
    return Plan([Task("daily", recipe, (path,), work)])


def check_daily(
    history: History, dates: list[str], config: Config, blocks: dict[str, str], path: Path
) -> Result:
    """Return all findings. `blocks` digests the days, so that only new ones need be compared."""
    before, header = findings.read(path), read_header(path)
    stored = header.inputs if header and before is not None else {}
    unchanged = len(list(takewhile(lambda name: stored.get(name) == blocks[name], blocks)))
    returns = _SeriesChecks(history, config, "returns")
    given = [returns] if config.input.returns else []
    if config.input.covariances:
        given.append(_SeriesChecks(history, config, "covariances"))

    flagged, notices = check_dates(dates, history.days, config, dt.date.today())
    for checks in given:
        flagged += [*checks.flag_odd_sizes(), *checks.flag_standstills()]
    flagged += _twins(given[0] if given else returns, before or [], unchanged * series.BLOCK)
    if config.input.returns:
        flagged += returns.flag_late_markets()
        variances = given[1].values if config.input.covariances else None
        flagged += _input_units(history.days[0], returns.values, variances)
    return findings.result(flagged, notices=notices)


def _named(symbol: str, where: str) -> str:
    return f"{symbol} ({where})" if where else symbol


def _twins(checks: _SeriesChecks, before: list[Finding], unchanged: int) -> Iterable[Finding]:
    """Flag each pair once. Comparing them is dear, so the first `unchanged` days are spared."""
    spared = set(checks.history.days[:unchanged])
    pairs = {old.symbol: old for old in before if old.kind == TWINS and old.date in spared}
    for finding in checks.flag_twins(unchanged):
        pairs.setdefault(finding.symbol, finding)
    return pairs.values()


def _input_units(first_day: str, returns: Floats, variances: Floats | None) -> Iterator[Finding]:
    """Flag whole inputs whose units look wrong."""
    squared = series.typical(returns) ** 2
    realized = 0 if variances is None else series.typical(variances) / series.MEDIAN_TO_DEVIATION
    if realized > 0 and squared > 0 and not 1 / UNIT_RATIO < squared / realized < UNIT_RATIO:
        seen = (
            "input.returns and input.covariances seem to be in different units: squared returns "
            f"are {squared / realized:.3g} times the variances, so pllh is meaningless."
        )
        remedy = "Give both as daily fractions, not in percent or annualised."
        yield Finding(first_day, "", "other units", "", seen, remedy)
    elif squared > DAILY_PERCENT**2:
        seen = (
            f"input.returns have a typical size of {squared**0.5:.3g}: probably prices, or percent."
        )
        remedy = "Set input.returns_are: prices, or percent."
        yield Finding(first_day, "", "other units", "", seen, remedy)
