"""The usable days, as the fit and the models see them.

Its artifact holds a few numbers a day and symbol. The matrices stay where they are, and are read
a day at a time.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats, Mask
from rkpipe.config.calendars import day_name, load_calendar
from rkpipe.config.keys import Config
from rkpipe.console import listed, shown
from rkpipe.engine.store import DamagedError, Header, Recipe, Record, read_header, read_table
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.errors import DataError
from rkpipe.models.day import Day
from rkpipe.models.matrices import check_covariances, outer, variances
from rkpipe.readers.values.names import Selection, loose
from rkpipe.stages.clean.cleaned import CleanedDay
from rkpipe.stages.fit.overnight import close_to_close, price_marks
from rkpipe.stages.fit.panel import Panel
from rkpipe.stages.fit.presence import news
from rkpipe.stages.long_form import date_array, pack, unpack
from rkpipe.stages.study import Step, Study, file_state
from rkpipe.stages.sync import SyncedDay

NAME = "_history.parquet"
UNIT_RATIO = 10  # squared returns and realized variances differ by far less in the same units
DAILY_PERCENT = 0.3  # no typical daily return, as a fraction, is this large


@dataclass(frozen=True)
class Gathered(Record):
    days: list[str]
    symbols: list[str]  # all that were ever present
    last_day: str  # usable or not
    measured: bool  # false in a study of returns alone
    checksums: list[int]  # of each day
    skipped: dict[str, str] = field(default_factory=dict)  # days of daily inputs, with the reason
    gone: dict[str, list[str]] = field(default_factory=dict)  # daily files, with their days in use


@dataclass(frozen=True)
class History:
    """The artifact, which is read only when values are asked for."""

    path: Path
    header: Header
    kernels: Path | None = None

    @classmethod
    def of(cls, study: Study) -> "History":
        header = study.headers["history"]["history"]
        return cls(study.folder("fit") / NAME, header, study.folder("kernel"))

    @classmethod
    def stored(cls, study: Study) -> "History | None":
        """As the last run left it, even if the study has changed since."""
        header = read_header(path := study.folder("fit") / NAME)
        if header is None or "universe" not in header.settings:  # 0.1.0 had another form
            return None
        return cls(path, header, study.folder("kernel"))

    @property
    def record(self) -> Gathered:
        return Gathered.of(self.header)

    @property
    def days(self) -> list[str]:
        return self.record.days

    @property
    def symbols(self) -> list[str]:
        return self.record.symbols

    @property
    def digests(self) -> list[str]:
        """For each day, a text that changes whenever the day does."""
        return [str(checksum) for checksum in self.record.checksums]

    def present(self) -> Mask:
        """(T, m) over `days` and `symbols`, as are the returns and the variances."""
        return np.isfinite(self.presence().values)

    def presence(self) -> Panel:
        return Panel(self.days, self.symbols, self._column("presence"))

    def returns(self) -> Floats:
        return self._column("returns")

    def variances(self) -> Floats:
        values = np.where(present := self.present(), 0, np.nan)
        for row, own, day in zip(values, present, self.read(), strict=True):
            row[own] = np.nan if day.covariance is None else np.diag(day.covariance)
        return values

    def read(self, start: int = 0, stop: int | None = None) -> Iterator[Day]:
        """The usable days with these positions, one at a time."""
        chosen, names = slice(start, stop), np.array(self.symbols, object)
        rows = zip(self.days[chosen], self.present()[chosen], self.returns()[chosen], strict=True)
        stored = read_table(self.path).to_pydict().get("covariances")
        for t, (day, present, returns) in enumerate(rows, start):
            p = int(present.sum())
            matrix: Floats | None = None
            if stored:
                matrix = np.frombuffer(stored[t]).reshape(p, p).copy()
            elif self.record.measured:
                matrix = self._kernel(day).reshape(p, p)
            yield Day(tuple(names[present]), matrix, returns[present])

    def arrays(self) -> tuple[Floats, Floats]:
        """Covariances (T, m, m), and returns (T, m) that are NaN if there are none."""
        Y = [outer(d.returns) if d.covariance is None else d.covariance for d in self.read()]
        return np.array(Y), self.returns()

    def _column(self, name: str) -> Floats:
        return unpack(read_table(self.path, [name])[name], len(self.symbols))

    def _kernel(self, day: str) -> Floats:
        folder = self.kernels or self.path.parent.parent / "kernel"
        header = read_header(path := folder / f"{day}.parquet", verify=False)
        if header is None or header.fingerprint != self.header.inputs[day]:
            raise DamagedError(path)
        return np.array(read_table(path, ["cov"])["cov"])


def plan(study: Study) -> Plan:
    folder, config, before = study.folder("fit"), study.config, History.stored(study)
    if config.input.trades:
        kernels = study.usable("kernel")
        cleaned = study.records("clean", CleanedDay)
        last = max(day for day, own in cleaned.items() if own.is_trading_day)
        inputs = {day: header.fingerprint for day, header in kernels.items()}
        settings = study.settings("universe", "forecast.span", "calendar")
        recipe = Recipe(settings, inputs | {"the last day": last})
        headers = {day: study.headers["clean"][day] for day in kernels}
        present = {day: SyncedDay.of(study.headers["sync"][day]).symbols for day in kernels}
        work = partial(
            from_kernels,
            study.folder("clean"),
            headers,
            present,
            inputs,
            last,
            config,
            before,
            folder,
        )
    else:
        files = {kind: study.input_files(kind) for kind in ("covariances", "returns")}
        inputs = {
            f"{os.path.relpath(path, folder)} ({kind})": file_state(path)
            for kind, paths in files.items()
            for path in paths
        }
        keys = ("symbols", "dates", "input.rename", "input.date_order", "input.decimal", "universe")
        recipe = Recipe(study.settings(*keys), inputs)
        work = partial(from_files, files["covariances"], files["returns"], study.config)
    return Plan([Task("history", recipe, (folder / NAME,), work)])


def from_kernels(
    clean: Path,
    cleaned: Mapping[str, Header],
    present: Mapping[str, list[str]],
    kernels: Mapping[str, str],
    last: str,
    config: Config,
    before: History | None,
    folder: Path,
) -> Result:
    ever = set().union(*present.values())
    symbols = [symbol for symbol in config.symbols or sorted(ever) if symbol in ever]
    presence = Panel.of({day: (own, 1.0) for day, own in present.items()}, symbols)
    if config.forecast.span == "close_to_close":
        marks = price_marks(clean, cleaned, symbols, folder / "_closes.parquet")
        mask, calendar = np.isfinite(presence.values), load_calendar(config.calendar)
        returns, warnings = close_to_close(marks, mask, calendar)
    else:
        given = {day: CleanedDay.of(header).returns for day, header in cleaned.items()}
        rows = {day: (own, np.array(list(own.values()), float)) for day, own in given.items()}
        returns, warnings = Panel.of(rows, symbols).values, []
    warnings += news(presence, before.presence() if before else None)
    return _result(presence, returns, [kernels[day] for day in present], last, warnings)


def from_files(covariance_files: list[Path], return_files: list[Path], config: Config) -> Result:
    from rkpipe.readers.tables.daily import read_daily

    selection, layout = Selection(config.symbols, config.input.rename), config.input.layout()
    measured, returned = (
        read_daily(paths, pairs, layout, selection, config.dates.days()) if paths else None
        for paths, pairs in ((covariance_files, True), (return_files, False))
    )
    leading = measured or returned
    assert leading
    days, symbols = [day_name(day) for day in leading.days], leading.symbols
    r = returned.values if returned else np.full((len(days), len(symbols)), np.nan)
    if measured and returned:
        files = shown(covariance_files[0]), shown(return_files[0])
        _require_same("dates", files, days, [day_name(day) for day in returned.days])
        theirs = returned.symbols
        if set(theirs) != set(symbols):
            _require_same("symbols", files, list(map(loose, symbols)), list(map(loose, theirs)))
            theirs = [symbols[list(map(loose, symbols)).index(loose(name))] for name in theirs]
        r = r[:, [theirs.index(symbol) for symbol in symbols]]
    try:
        Y = check_covariances(measured.values, days, symbols) if measured else outer(r)
    except DataError as error:
        raise DataError(f"{shown(covariance_files[0])}: {error}. Correct that day.") from None
    warnings = [text for own in (measured, returned) if own for text in own.warnings]
    warnings += _unit_warnings(Y, r) if returned else []
    Y = (Y + Y.transpose(0, 2, 1)) / 2
    matrices = [hashlib.sha256(own.tobytes()).hexdigest() for own in Y]
    presence = Panel(days, symbols, np.ones_like(r))
    result = _result(presence, r, matrices, days[-1], warnings, bool(measured))
    if measured:
        table: pa.Table = result.tables[0]
        return replace(result, tables=[table.append_column("covariances", pack(Y))])
    return result


def _result(
    presence: Panel,
    returns: Floats,
    matrices: list[str],
    last: str,
    warnings: list[str],
    measured: bool = True,
) -> Result:
    days, present = presence.days, np.isfinite(presence.values)
    returns = np.where(present & np.isfinite(returns), returns, np.nan)
    checksums = [
        int(hashlib.sha256(f"{day} {matrix}".encode() + r[own].tobytes()).hexdigest()[:13], 16)
        for day, matrix, r, own in zip(days, matrices, returns, present, strict=True)
    ]
    columns = {"presence": pack(presence.values), "returns": pack(returns)}
    record = Gathered(days, presence.symbols, last, measured, checksums)
    return Result([pa.table({"date": date_array(days), **columns})], record, warnings)


def _require_same(key: str, files: tuple[str, str], first: list[str], second: list[str]) -> None:
    for (has, lacks), extra in (
        (files, set(first) - set(second)),
        (files[::-1], set(second) - set(first)),
    ):
        if extra:
            raise DataError(
                f"the {key} of the two inputs differ: {has} has {listed(sorted(extra), 5)}, which "
                f"{lacks} lacks. Complete the file, or choose what both have with `{key}`."
            )


def _unit_warnings(Y: Floats, r: Floats) -> Iterator[str]:
    squared, realized = (float(np.median(x.mean(axis=0))) for x in (r**2, variances(Y)))
    if realized > 0 and not 1 / UNIT_RATIO < squared / realized < UNIT_RATIO:
        yield (
            f"input.returns and input.covariances seem to be in different units: squared returns "
            f"are {squared / realized:.3g} times the variances, so pllh is meaningless. Give "
            "both as daily fractions, not in percent or annualised."
        )
    elif squared > DAILY_PERCENT**2:
        yield (
            f"input.returns have a typical size of {squared**0.5:.3g}. Check that they are not "
            "prices. In percent, they give mvp and pllh in other units than the paper's fractions."
        )


STEPS = (Step("history", "fit", "task", plan),)
