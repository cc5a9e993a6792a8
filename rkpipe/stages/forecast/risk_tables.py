"""From a model's scores to each portfolio's risk, its back-test, and its symbols' shares."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats
from rkpipe.console import pluralize
from rkpipe.evaluation.risk import Position, backtest, tail_risk
from rkpipe.history.portfolios import Portfolio
from rkpipe.models.day import Forecast
from rkpipe.notices import Notice
from rkpipe.stages.forecast.model_run import ModelRun
from rkpipe.stages.forecast.outputs import labelled, nullable
from rkpipe.stages.forecast.private_files import list_column
from rkpipe.study.matrix_tables import date_array


@dataclass(frozen=True)
class Risk:
    """Of one portfolio by one model, on each day after the training days and on the next."""

    run: ModelRun
    portfolio: Portfolio
    days: list[str]
    volatility: Floats
    returns: Floats
    left_out: pa.Array  # each day's symbols, but for the next day's
    tomorrow: Position

    def tables(self) -> Iterator[tuple[str, pa.Table]]:
        labels = {"model": self.run.model, "portfolio": self.portfolio.name}
        scored = len(self.run.scored_days)  # the days after forecast.end still teach the tail
        rows = np.append(np.arange(scored), len(self.days) - 1)
        rows = rows[np.array(self.days)[rows] >= self.portfolio.dates[0]]
        dates = date_array(self.days).take(rows)
        for level in self.run.config.forecast.levels:
            var, es = tail_risk(self.volatility, self.returns, level)
            figures = {"volatility": self.volatility, "var": var, "es": es, "return": self.returns}
            columns = {"date": dates, "level": np.full(len(rows), level)}
            columns |= {name: nullable(values[rows]) for name, values in figures.items()}
            yield "risk", labelled(columns, **labels)

            tested = backtest(self.volatility[:scored], self.returns[:scored], var[:scored], level)
            columns = {
                name: nullable([value]) if isinstance(value, float) else [value]
                for name, value in asdict(tested).items()
            }
            yield "backtest", labelled(columns, **labels, level=level)

        held = self.tomorrow.weights | self.tomorrow.left_out
        columns = {
            "date": date_array(self.days[-1:], len(held)),
            "symbol": pa.array(list(held), pa.string()),
            "weight": nullable(list(held.values())),
            "share": nullable([*self.tomorrow.shares, *[np.nan] * len(self.tomorrow.left_out)]),
        }
        yield "risk_shares", labelled(columns, **labels)

    def notices(self) -> Iterator[Notice]:
        name, following = self.portfolio.name, self.days[-1]
        yield from (Notice("holdings", text, text) for text in self.portfolio.warnings)
        if (start := self.portfolio.dates[0]) > following:
            text = f"portfolio {name} starts on {start}, so it has no figures yet."
            yield Notice("portfolio not started", name, text, "Check its dates.")
        missed = defaultdict(list)
        every_day = [*self.left_out.to_pylist(), self.tomorrow.left_out]
        for day, symbols in zip(self.days, every_day, strict=True):
            for symbol in symbols:
                missed[symbol].append(day)
        for symbol, days in missed.items():
            when = f"on {pluralize(len(days), 'day')} from {days[0]} to {days[-1]}"
            if days[-1] == following:  # worded alike each night, so that it is mailed once
                pairs = zip(reversed(days), reversed(self.days), strict=False)
                since = min(day for day, expected in pairs if day == expected)
                earlier = "" if since == days[0] else f", nor at times since {days[0]}"
                when = f"from {since} on{earlier}"
            yield Notice(
                "holding without a forecast",
                f"{name} {symbol} {when}",
                f"portfolio {name}: {symbol} has no forecast {when}, so its figures leave it out.",
                "Give the holdings dates, and hold a symbol only while it trades.",
            )


def risks_of(run: ModelRun, scores: pa.Table, following: str, forecast: Forecast) -> list[Risk]:
    days, count = [*run.history.days[run.scored_days.start :], following], len(run.portfolios)
    volatilities, returns = (
        list_column(scores, name, count) for name in ("volatilities", "returns")
    )
    left_out, risks = scores["left_out"].combine_chunks().flatten(), []
    for i, portfolio in enumerate(run.portfolios):
        tomorrow = Position.of(portfolio.on(following, forecast), forecast)
        figures = np.append(volatilities[i], tomorrow.volatility), np.append(returns[i], np.nan)
        risks.append(Risk(run, portfolio, days, *figures, left_out[i::count], tomorrow))
    return risks
