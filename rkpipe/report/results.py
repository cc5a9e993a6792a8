"""Whatever artifacts a study has on disk, current or not. What is absent is None or empty."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from rkpipe.config.schema import nearest
from rkpipe.engine.store import Header, read_header, read_table
from rkpipe.errors import ConfigError, DataError
from rkpipe.stages.by_day import DAY_FILES
from rkpipe.stages.clean.days import COUNTS
from rkpipe.stages.fit import history, parameters, smooth
from rkpipe.stages.forecast.outputs import Scored
from rkpipe.stages.order import survey
from rkpipe.stages.study import Study


@dataclass(frozen=True)
class Results:
    study: Study

    @cached_property
    def stale(self) -> str | None:
        """Why the artifacts on disk are not those that a run would leave, if they are not."""
        try:
            states = [state for state in survey(self.study) if state.state == "stale"]
        except DataError as error:
            return str(error)
        if not any(self.has(own.stage) for own in states):
            return None
        return f"{states[0].stage}: {states[0].reasons[0]}"

    def has(self, stage: str) -> bool:
        return any(self.study.folder(stage).glob("[!_]*.parquet"))

    @cached_property
    def simulated(self) -> bool:
        headers = [self.fit, *self.days["clean"].values()]
        return self.study.config.simulated or any("simulated" in h.settings for h in headers if h)

    @cached_property
    def days(self) -> dict[str, dict[str, Header]]:
        """Headers by stage, then by day."""
        return {
            stage: {path.stem: h for path in self._day_files(stage) if (h := read_header(path))}
            for stage in ("clean", "sync", "kernel")
        }

    @cached_property
    def counts(self) -> pd.DataFrame | None:
        return _frame(self._day_files("clean", COUNTS))

    @cached_property
    def bandwidths(self) -> pd.DataFrame | None:
        return _frame(self._day_files("bandwidth"))

    @cached_property
    def fit(self) -> Header | None:
        return read_header(self.study.folder("fit") / parameters.PARAMS)

    @cached_property
    def history(self) -> history.History | None:
        """The days' matrices, if the stored fit was made from them."""
        path = self.study.folder("fit") / history.NAME
        if not (self.fit and (header := read_header(path))):
            return None
        found = history.History(path, header)
        matches = (
            parameters.training_inputs(found, self.fit.settings["fit.train_end"]) == self.fit.inputs
        )
        return found if matches else None

    @cached_property
    def posterior(self) -> pd.DataFrame | None:
        return self._single("fit", parameters.POSTERIOR)

    @cached_property
    def smoothed(self) -> pd.DataFrame | None:
        return self._single("fit", smooth.SMOOTHED)

    @cached_property
    def scores(self) -> list[dict[str, Any]]:
        header = read_header(self.study.folder("forecast") / "scores.parquet")
        return Scored.of(header).scores if header and Scored.of(header).days else []

    @cached_property
    def forecast(self) -> dict[str, pd.DataFrame | None]:
        names = ("losses", "next", "weights")
        return {name: self._single("forecast", f"{name}.parquet") for name in names}

    def pair(self, symbols: list[str]) -> list[str]:
        """The two symbols to draw; one, if that is all there is."""
        chosen = self.study.config.report.pair or symbols[:2]
        for symbol in chosen:
            if symbol not in symbols:
                raise ConfigError(
                    f"report.pair: {symbol} is not in the study{nearest(symbol, symbols)}. "
                    "Choose two of its symbols."
                )
        return chosen

    def _day_files(self, stage: str, below: str = "") -> list[Path]:
        folder = self.study.folder(stage) / below
        return sorted(folder.glob(DAY_FILES)) if self.study.config.input.trades else []

    def _single(self, stage: str, name: str) -> pd.DataFrame | None:
        return _frame(list(self.study.folder(stage).glob(name)))


def _frame(paths: list[Path]) -> pd.DataFrame | None:
    tables = [read_table(path) for path in paths]
    rows = sum(map(len, tables))
    return pa.concat_tables(tables).to_pandas(date_as_object=False) if rows else None
