"""The checks on daily returns and variances."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.config.calendars import day_number, load_calendar
from rkpipe.config.keys import Config
from rkpipe.console import format_list, pluralize
from rkpipe.diagnostics import series
from rkpipe.engine.store import Recipe, digest, read_header
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.history.stored import History
from rkpipe.stages.checks import findings
from rkpipe.stages.checks.findings import EXCLUDE, Finding
from rkpipe.study.study import Study

TWINS = "near duplicate"
UNIT_RATIO = 10  # squared returns and realized variances differ by far less in the same units
DAILY_PERCENT = 0.3  # no typical daily return, as a fraction, is this large


@dataclass(frozen=True)
class _Input:
    """The returns, or the variances of the covariances."""

    history: History
    key: str
    values: Floats

    @property
    def noun(self) -> str:
        return "return" if self.key == "returns" else "variance"

    @property
    def sizes(self) -> Floats:
        return self.values if self.key == "returns" else np.sqrt(np.abs(self.values))

    def faults(self) -> Iterator[Finding]:
        usual, power = series.usual_sizes(self.sizes), 1 if self.key == "returns" else 2
        columns = list(series.other_units(usual))
        for own in columns:
            seen = (
                f"the {self.noun}s of {{}} are {own.size**power:.3g} times the size of the others' "
                "from about this day: probably prices, or in other units such as percent."
            )
            remedy = "Convert that column, or leave it out with `symbols`."
            yield self._finding(own, "other units", seen, remedy)
        for own in series.impossible(self.sizes, usual):
            if not any(c.symbol == own.symbol and c.start <= own.start < c.stop for c in columns):
                seen = (
                    f"the {self.noun} of {{}} is {self.values[own.start, own.symbol]:g}, "
                    f"{own.size**power:,.0f} times its usual size: probably a code for a missing "
                    "value, a split, or other units."
                )
                yield self._finding(own, "impossible value", seen, f"Unless it is true, {EXCLUDE}")
        for own in series.repeats(self.values):
            seen = (
                f"the {self.noun} of {{}} is {own.size:g} on {own.stop - own.start} days in a row: "
                "probably filled in for a halt or a delisting, so it will seem to carry no risk."
            )
            remedy = "Empty those cells or list the days under `exclude`, with universe: changing."
            yield self._finding(own, "run of one value", seen, remedy)

    def twins(self, first: int) -> Iterator[Finding]:
        values = self.values
        if self.key != "returns":
            values = np.diff(np.log(np.where(values > 0, values, np.nan)), axis=0, prepend=np.nan)
        for own in series.twins(values, first):
            pair = [self.history.symbols[i] for i in (own.symbol, own.other) if i is not None]
            seen = (
                f"{' and '.join(pair)} are almost one series from about this day (correlation "
                f"{own.size:.4f}): probably one security twice, which gives huge opposite weights."
            )
            remedy = "Leave one of the two out with `symbols`."
            day = self.history.days[own.start]
            yield Finding(day, ", ".join(pair), TWINS, "", seen, remedy)

    def _finding(self, own: series.Stretch, kind: str, seen: str, remedy: str) -> Finding:
        """`seen` has {} for the symbol and its line."""
        symbol = self.history.symbols[own.symbol]
        known = ~np.isnan(self.values[own.start :, own.symbol])
        day = self.history.days[own.start + int(known.argmax())]
        where = Path(self.history.locate(self.key, day, symbol) or "").name
        subject = f"{symbol} ({where})" if where else symbol
        return Finding(day, symbol, kind, where, seen.format(subject), remedy)


def plan(study: Study) -> Plan:
    history, path = History.of(study), study.folder(findings.FOLDER) / findings.DAILY
    digests = history.digests
    blocks = {
        f"the days from number {start}": digest(digests[start : start + series.BLOCK])
        for start in range(0, len(digests), series.BLOCK)
    }
    recipe = Recipe(study.settings("calendar"), blocks | {"history": history.header.fingerprint})
    work = partial(check_daily, history, study.config, {} if study.force else blocks, path)
    return Plan([Task("daily", recipe, (path,), work)])


def check_daily(history: History, config: Config, blocks: dict[str, str], path: Path) -> Result:
    before, header = findings.read(path), read_header(path)
    stored = header.inputs if header and before is not None else {}
    unchanged = len(list(takewhile(lambda name: stored.get(name) == blocks[name], blocks)))
    returns = _Input(history, "returns", history.returns())
    given = [returns] if config.input.returns else []
    if config.input.covariances:
        given.append(_Input(history, "covariances", history.variances()))
    found = [finding for own in given for finding in own.faults()]
    found += _twins(given[0] if given else returns, before or [], unchanged * series.BLOCK)
    if config.input.returns:
        found += _units(history, returns.values, given[-1].values if len(given) > 1 else None)
    if not config.input.trades:
        found += _closed_days(history.days, config)
    return findings.result(found, before)


def _twins(given: _Input, before: list[Finding], unchanged: int) -> Iterable[Finding]:
    """Each pair once. Comparing all pairs is dear, so the first `unchanged` days are spared."""
    spared = set(given.history.days[:unchanged])
    pairs = {own.symbol: own for own in before if own.kind == TWINS and own.date in spared}
    for own in given.twins(unchanged):
        pairs.setdefault(own.symbol, own)
    return pairs.values()


def _units(history: History, returns: Floats, variances: Floats | None) -> Iterator[Finding]:
    """Of whole files."""
    squared = series.typical(returns) ** 2
    realized = 0 if variances is None else series.typical(variances) / series.MEDIAN_TO_DEVIATION
    if realized > 0 and squared > 0 and not 1 / UNIT_RATIO < squared / realized < UNIT_RATIO:
        seen = (
            "input.returns and input.covariances seem to be in different units: squared returns "
            f"are {squared / realized:.3g} times the variances, so pllh is meaningless."
        )
        remedy = "Give both as daily fractions, not in percent or annualised."
        yield Finding(history.days[0], "", "other units", "", seen, remedy)
    elif squared > DAILY_PERCENT**2:
        seen = (
            f"input.returns have a typical size of {squared**0.5:.3g}: probably prices, or percent."
        )
        remedy = "Set input.returns_are: prices, or percent."
        yield Finding(history.days[0], "", "other units", "", seen, remedy)


def _closed_days(days: list[str], config: Config) -> Iterator[Finding]:
    calendar = load_calendar(config.calendar)
    if not (known := [day for day in days if day_number(day) in calendar.known]):
        return
    if closed := sorted(set(known) - set(calendar.trading_days(known[0], known[-1]))):
        seen = (
            f"the data do not fit calendar {calendar.name}, which is closed on "
            f"{pluralize(len(closed), 'day')} that they have ({format_list(closed, 3)}): probably "
            "another market's, so the next forecast may get the wrong date."
        )
        remedy = "Set `calendar` to that market's code, or to your own `days`."
        yield Finding(closed[0], "", "calendar", "", seen, remedy)
