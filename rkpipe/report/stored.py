"""Whatever artifacts a study has on disk, current or not. What is absent is None or empty.

Tables that grow with days times symbols are filtered as they are read.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import and_
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rkpipe.config.schema import nearest
from rkpipe.engine.store import Header, open_artifact, read_header
from rkpipe.errors import ConfigError, DataError
from rkpipe.history.panel import Panel
from rkpipe.history.stored import History
from rkpipe.pipeline.status import skipped_days, status
from rkpipe.report.tables import best_first, days_a_year, span_in_words
from rkpipe.report.v0_1 import HistoryV01
from rkpipe.stages.fit.parameters import PARAMS
from rkpipe.stages.forecast.issued import ISSUED
from rkpipe.stages.forecast.outputs import Scored
from rkpipe.study.day_files import DAY_FILES
from rkpipe.study.records import SyncedDay
from rkpipe.study.study import Study


@dataclass(frozen=True)
class StoredResults:
    """A study's artifacts, each read when it is first asked for."""

    study: Study

    @cached_property
    def status(self) -> dict[str, Any]:
        try:
            return status(self.study)
        except DataError as error:  # the input cannot be found, as on a disk that is not mounted
            skipped = skipped_days(self.study).items()
            stage = "clean" if self.study.config.input.trades else "fit"
            return {
                "stages": [{"stage": stage, "state": "stale", "reasons": [str(error)]}],
                "skipped_days": [{"date": day, "reason": why} for day, why in skipped],
            }
        finally:
            self.study.headers.clear()  # those of every day are the most that a run holds

    @cached_property
    def stale(self) -> str | None:
        """Return why the artifacts are not those that a run would leave, if they are not."""
        states = [state for state in self.status["stages"] if state["state"] == "stale"]
        if not any(self.has(state["stage"]) for state in states):
            return None
        return f"{states[0]['stage']}: {states[0]['reasons'][0]}"

    def has(self, stage: str) -> bool:
        return any(self.study.folder(stage).glob("[!_]*.parquet"))

    @cached_property
    def simulated(self) -> bool:
        headers = [self.fit, self.scores, *map(read_header, self.day_files("clean")[:1])]
        return self.study.config.simulated or any("simulated" in h.settings for h in headers if h)

    @cached_property
    def fit(self) -> Header | None:
        return read_header(self.study.folder("fit") / PARAMS)

    @cached_property
    def history(self) -> History | None:
        return History.stored(self.study) or HistoryV01.stored(self.study)

    @cached_property
    def presence(self) -> Panel | None:
        """Return who is present on each usable day; from `sync`, if that is all there is."""
        if self.history:
            return self.history.presence()
        days = {}
        names = dict[str, str]()  # so that the days share one copy of each
        for path in self.day_files("sync"):
            if header := read_header(path):
                symbols = SyncedDay.of(header).symbols
                days[path.stem] = [names.setdefault(symbol, symbol) for symbol in symbols], 1.0
        return Panel.of(days, list(names)) if days else None

    @cached_property
    def scores(self) -> Header | None:
        return read_header(self.study.folder("forecast") / "scores.parquet")

    @cached_property
    def scored(self) -> Scored | None:
        return Scored.of(self.scores) if self.scores else None

    @property
    def models(self) -> list[str]:
        """Return the models that were scored, the one to lead with first."""
        return best_first([row["model"] for row in self.scored.scores] if self.scored else [])

    @property
    def model(self) -> str:
        return self.models[0]

    @property
    def span(self) -> str:
        assert self.scored
        return span_in_words(self.scored.span)

    @cached_property
    def days_a_year(self) -> int:
        assert self.scored
        return days_a_year(self.study.config, self.scored)

    @cached_property
    def volatilities(self) -> pd.DataFrame | None:
        path = self.study.folder("forecast") / "next.parquet"
        return read_volatilities(path) if self.scored else None

    @cached_property
    def matrix(self) -> pd.DataFrame | None:
        """Return the leading model's covariance matrix for the next day."""
        if not self.scored or (rows := self.forecast("next", model=self.model)) is None:
            return None
        return as_matrix(rows)

    @cached_property
    def weights(self) -> pd.DataFrame | None:
        """Return the next day's minimum-variance weights, by symbol and model."""
        day = self.scored and np.datetime64(self.scored.next_day).item()
        rows = self.forecast("weights", date=day) if day else None
        return None if rows is None else _by_model(rows, "symbol", "weight")

    @cached_property
    def risk(self) -> pd.DataFrame | None:
        """Return each day's risk by the leading model."""
        return self.forecast("risk", model=self.model) if self.scored and self.scored.risk else None

    @cached_property
    def issued(self) -> list[Path]:
        return sorted((self.study.folder("forecast") / ISSUED).glob("????-??-??_*.parquet"))

    @cached_property
    def first_new_day(self) -> str | None:
        """Return the first day that the last forecast had not seen, or else the last usable day."""
        usable = self.presence.days if self.presence else []
        for days in ([path.name[:10] for path in self.issued], usable):
            if earlier := [day for day in days if self.scored and day < self.scored.next_day]:
                return earlier[-1]
        return None

    def forecast(self, name: str, **equal: object) -> pd.DataFrame | None:
        """Return the rows of a table in forecast/ whose columns `equal` these values."""
        conditions = (pc.field(column) == value for column, value in equal.items())
        return read_rows(self.study.folder("forecast") / f"{name}.parquet", *conditions)

    def pair(self, among: list[str]) -> list[str]:
        """Return the two symbols to draw; one, if that is all there is."""
        chosen = self.study.config.report.pair or []
        symbols = self.presence.symbols if self.presence else among
        for symbol in chosen:
            if symbol not in symbols:
                raise ConfigError(
                    f"report.pair: {symbol} is not in the study{nearest(symbol, symbols)}. "
                    "Choose two of its symbols."
                )
        return [symbol for symbol in chosen if symbol in among] or among[:2]

    def day_files(self, stage: str, below: str = "") -> list[Path]:
        folder = self.study.folder(stage) / below
        return sorted(folder.glob(DAY_FILES)) if self.study.config.input.trades else []


def read_volatilities(path: Path) -> pd.DataFrame | None:
    """Return a forecast's volatilities, by symbol and model."""
    rows = read_rows(path, pc.field("symbol_i") == pc.field("symbol_j"))
    return None if rows is None else _by_model(rows, "symbol_i", "cov") ** 0.5


def read_rows(path: Path, *conditions: pc.Expression) -> pd.DataFrame | None:
    """Return an artifact's rows that meet the conditions, or None if there are none."""
    if not path.exists():
        return None
    open_artifact(path).close()  # which checks it
    condition = reduce(and_, conditions, pc.scalar(True))
    rows = pq.read_table(path, filters=condition, partitioning=None, use_threads=False)
    return rows.to_pandas(date_as_object=False, use_threads=False) if len(rows) else None


def as_matrix(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of one stored matrix as a square, with the symbols on both axes."""
    symbols = rows["symbol_i"].unique().tolist()
    values = rows["cov"].to_numpy().reshape(len(symbols), -1)
    return pd.DataFrame(values, symbols, symbols, copy=True)


def _by_model(rows: pd.DataFrame, symbol: str, value: str) -> pd.DataFrame:
    table = rows.pivot(index=symbol, columns="model", values=value)
    return table.loc[rows[symbol].unique(), rows["model"].unique()]
