"""What each of `forecast.portfolios` holds on a day."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.config.calendars import day_name
from rkpipe.config.daily import EQUAL
from rkpipe.config.schema import nearest
from rkpipe.console import display_path, format_list
from rkpipe.engine.store import digest
from rkpipe.errors import DataError
from rkpipe.models.day import Forecast
from rkpipe.readers.values.names import Selection
from rkpipe.study.study import Study, file_state

if TYPE_CHECKING:
    from rkpipe.readers.tables.holdings import Holdings


@dataclass(frozen=True)
class Portfolio:
    """Each row of weights is held from its date until the next."""

    name: str
    dates: Sequence[str] = ("",)  # without dates, a row is held from before any day
    symbols: Sequence[str] = ()
    weights: Floats | None = None  # (dates, symbols); None for equal weights
    warnings: Sequence[str] = ()

    def on(self, day: str, forecast: Forecast) -> dict[str, float]:
        """Equal weights go to the symbols that were present on the last day."""
        if self.weights is None:
            held = list(compress(forecast.symbols, forecast.present))
            return dict.fromkeys(held, 1 / len(held))
        row = bisect_right(self.dates, day) - 1
        return self._held(self.weights[row]) if row >= 0 else {}

    def digest_on(self, day: str) -> str:
        return self.digests[bisect_right(self.dates, day)]

    @cached_property
    def digests(self) -> list[str]:
        """Of what is held before the first date, and from each."""
        rows = [EQUAL] if self.weights is None else map(self._held, self.weights)
        return [digest([self.name, row]) for row in (None, *rows)]

    def _held(self, row: Floats) -> dict[str, float]:
        return {self.symbols[i]: float(row[i]) for i in np.flatnonzero(row).tolist()}


def portfolios(study: Study, symbols: Sequence[str] | None) -> list[Portfolio]:
    """With the study's `symbols` in place of the files' spellings, if those are known yet."""
    found, given = [], study.config.input
    for name, source in study.config.forecast.portfolios.items():
        if source == EQUAL:
            found.append(Portfolio(name))
            continue
        if not (path := study.resolve(source)).is_file():
            raise DataError(
                f"forecast.portfolios.{name}: there is no file {display_path(path)}"
                f"{nearest(source, [EQUAL])}. Give `{EQUAL}`, or a file with the columns symbol, "
                "weight and perhaps date."
            )
        holdings = _read(path, file_state(path), given.date_order, given.decimal)
        found.append(_matched(name, path, holdings, Selection(symbols, given.rename)))
    return found


@lru_cache(maxsize=64)  # each step plans with them
def _read(path: Path, state: str, date_order: str | None, decimal: str | None) -> "Holdings":
    from rkpipe.readers.tables.holdings import read_holdings

    return read_holdings(path, date_order, decimal)


def _matched(name: str, path: Path, holdings: "Holdings", selection: Selection) -> Portfolio:
    used = np.flatnonzero(holdings.weights.any(axis=0))
    spellings = [holdings.symbols[i] for i in used]
    names = selection.names(spellings, display_path(path))
    if lacking := [spelling for spelling in spellings if spelling not in names]:
        line = holdings.lines[holdings.symbols.index(lacking[0])]
        hint = nearest(lacking[0], selection.wanted or ()) if len(lacking) == 1 else ""
        raise DataError(
            f"{display_path(path)}, line {line}: portfolio {name} holds {format_list(lacking)}, "
            "which the "
            f"study lacks{hint}. Correct the file, or add the data and list them in `symbols`."
        )
    symbols = sorted(set(names.values()))
    weights = np.zeros((len(holdings.weights), len(symbols)))
    for i, spelling in zip(used, spellings, strict=True):  # an old ticker adds to its new one
        weights[:, symbols.index(names[spelling])] += holdings.weights[:, i]
    dates = [""] if holdings.days is None else [day_name(day) for day in holdings.days]
    return Portfolio(name, dates, symbols, weights, holdings.warnings)
