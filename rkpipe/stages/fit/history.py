"""The first step of `fit`: gather the usable days, from kernels or files, into one artifact."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from isal.isal_zlib import crc32

from rkpipe.arrays import Floats
from rkpipe.config.calendars import day_name
from rkpipe.config.keys import Config
from rkpipe.console import listed, shown
from rkpipe.engine.store import Header, Recipe, Record, read_table
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.errors import DataError
from rkpipe.models.day import Day
from rkpipe.models.matrices import check_covariances, outer, variances
from rkpipe.readers.values.names import Selection, loose
from rkpipe.stages.clean.cleaned import CleanedDay
from rkpipe.stages.long_form import date_array, pack, unpack
from rkpipe.stages.study import Step, Study, file_state
from rkpipe.stages.sync import SyncedDay

NAME = "_history.parquet"
UNIT_RATIO = 10  # squared returns and realized variances differ by far less in the same units
DAILY_PERCENT = 0.3  # no typical daily return, as a fraction, is this large


@dataclass(frozen=True)
class Gathered(Record):
    days: list[str]
    symbols: list[str]
    last_day: str  # usable or not
    measured: bool  # false where each matrix is only r r'
    checksums: list[int]  # of each day, so that a new day spares the fit


@dataclass(frozen=True)
class History:
    """The artifact, which is read when its arrays are asked for."""

    path: Path
    header: Header

    @classmethod
    def of(cls, study: Study) -> "History":
        return cls(study.folder("fit") / NAME, study.headers["history"]["history"])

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

    def read(self, start: int = 0, stop: int | None = None) -> Iterator[Day]:
        """The usable days with these positions, one at a time."""
        Y, r = self.arrays()
        measured, symbols = self.record.measured, tuple(self.symbols)
        for matrix, returns in zip(Y[start:stop], r[start:stop], strict=True):
            yield Day(symbols, matrix if measured else None, returns)

    def arrays(self) -> tuple[Floats, Floats]:
        """Covariances (T, m, m), and returns (T, m) that are NaN if there are none."""
        table, m = read_table(self.path), len(self.symbols)
        return unpack(table["covariances"], m, m), unpack(table["returns"], m)


def plan(study: Study) -> Plan:
    folder = study.folder("fit")
    if study.config.input.trades:
        kernels, cleaned = study.usable("kernel"), study.records("clean", CleanedDay)
        symbols = SyncedDay.of(study.headers["sync"][next(iter(kernels))]).symbols
        returns = {day: [cleaned[day].returns[s] for s in symbols] for day in kernels}
        last = max(day for day, own in cleaned.items() if own.is_trading_day)
        inputs = {day: header.fingerprint for day, header in kernels.items()}
        recipe = Recipe(study.settings(), inputs | {"the last day": last})
        work = partial(from_kernels, study.folder("kernel"), symbols, returns, last)
    else:
        files = {kind: study.input_files(kind) for kind in ("covariances", "returns")}
        inputs = {
            f"{os.path.relpath(path, folder)} ({kind})": file_state(path)
            for kind, paths in files.items()
            for path in paths
        }
        keys = ("symbols", "dates", "input.rename", "input.date_order", "input.decimal")
        recipe = Recipe(study.settings(*keys), inputs)
        work = partial(from_files, files["covariances"], files["returns"], study.config)
    return Plan([Task("history", recipe, (folder / NAME,), work)])


def from_kernels(
    folder: Path, symbols: list[str], returns: dict[str, list[float | None]], last: str
) -> Result:
    Y = np.empty((len(returns), len(symbols), len(symbols)))
    for matrix, day in zip(Y, returns, strict=True):
        matrix.ravel()[:] = read_table(folder / f"{day}.parquet", ["cov"])["cov"].to_numpy()
    return _result(list(returns), symbols, Y, np.array(list(returns.values())), last, [])


def from_files(covariance_files: list[Path], return_files: list[Path], config: Config) -> Result:
    from rkpipe.readers.tables.daily import read_daily

    selection = Selection(config.symbols, config.input.rename)
    measured, returned = (
        read_daily(paths, pairs, config.input, selection, config.dates.days()) if paths else None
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
    return _result(
        days, symbols, (Y + Y.transpose(0, 2, 1)) / 2, r, days[-1], warnings, bool(measured)
    )


def _result(
    days: list[str],
    symbols: list[str],
    Y: Floats,
    r: Floats,
    last: str,
    warnings: list[str],
    measured: bool = True,
) -> Result:
    table = pa.table({"date": date_array(days), "covariances": pack(Y), "returns": pack(r)})
    checksums = [crc32(matrix.tobytes()) for matrix in Y]
    return Result([table], Gathered(days, symbols, last, measured, checksums), warnings)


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
