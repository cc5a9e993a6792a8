"""From a model's daily volatilities to each portfolio's risk, back-test and shares of variance."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats, true_runs
from rkpipe.console import pluralize
from rkpipe.engine.store import read_header, read_table
from rkpipe.evaluation.risk import backtest, tail_risk
from rkpipe.history.portfolios import CASH, Portfolio, Positions
from rkpipe.models.day import Forecast
from rkpipe.notices import Notice
from rkpipe.stages.forecast.model_run import ModelRun
from rkpipe.stages.forecast.outputs import labelled, nullable
from rkpipe.study.matrix_tables import date_array


@dataclass(frozen=True)
class HeldPortfolio:
    """A portfolio on each day after the training days, and on the next day."""

    portfolio: Portfolio
    days: list[str]
    positions: Positions
    returns: Floats

    @classmethod
    def of(cls, portfolio: Portfolio, run: ModelRun, next_day: str) -> "HeldPortfolio":
        """Return what the portfolio holds and earns, which is the same for every model."""
        history, start = run.history, run.config.fit.train_end
        whole = portfolio.by_day(history, run.config, next_day)
        positions = Positions(whole.symbols, whole.weights[start:], whole.left_out[start:])
        returns = np.append(whole.returns(history, run.config)[start:], np.nan)
        return cls(portfolio, [*history.days[start:], next_day], positions, returns)

    @property
    def left_out(self) -> list[str]:
        """Return the holdings that the next day's figures do not cover."""
        return [self.positions.symbols[i] for i in np.flatnonzero(self.positions.left_out[-1])]

    def tables(
        self, run: ModelRun, volatilities: Floats, tomorrow: Forecast
    ) -> Iterator[tuple[str, pa.Table]]:
        """Yield this portfolio's rows of each table, by the model whose forecasts these are."""
        parts = self.positions.variance_parts(-1, tomorrow)
        volatility = np.append(volatilities, np.sqrt(parts.sum()))
        all_left_out = self.positions.left_out.any(axis=1) & ~self.positions.at_risk.any(axis=1)
        volatility[all_left_out] = np.nan

        labels = {"model": run.model, "portfolio": self.portfolio.name}
        past = np.arange(len(run.scored_days))  # the days after forecast.end still teach the tail
        rows = np.append(past, len(self.days) - 1)
        rows = rows[np.array(self.days)[rows] >= self.portfolio.dates[0]]
        for level in run.config.forecast.levels:
            var, es = tail_risk(volatility, self.returns, level)
            figures = {"volatility": volatility, "var": var, "es": es, "return": self.returns}
            columns = {"date": date_array(self.days).take(rows), "level": np.full(len(rows), level)}
            columns |= {name: nullable(values[rows]) for name, values in figures.items()}
            columns["unit"] = pa.repeat(self.portfolio.unit, len(rows))
            yield "risk", labelled(columns, **labels)

            tested = backtest(volatility[past], self.returns[past], var[past], es[past], level)
            columns = {
                name: nullable([value]) if isinstance(value, float) else [value]
                for name, value in asdict(tested).items()
            }
            yield "backtest", labelled(columns, **labels, level=level)
        shares = dict(zip(tomorrow.symbols, parts / (parts.sum() or 1), strict=True))
        yield "risk_shares", labelled(self._share_columns(shares), **labels)

    def notices(self) -> Iterator[Notice]:
        """Flag a start that is yet to come, and each stretch in which a holding is left out."""
        name, start = self.portfolio.name, self.portfolio.dates[0]
        yield from self.portfolio.notices
        if start > self.days[-1]:
            text = f"portfolio {name} starts on {start}, so it has no figures yet."
            yield Notice("portfolio not started", name, text, "Check its dates.")
        for symbol, left_out in zip(self.positions.symbols, self.positions.left_out.T, strict=True):
            for first, stop in true_runs(left_out):
                since, until = self.days[first], self.days[stop - 1]
                when = f"on {pluralize(stop - first, 'day')} from {since} to {until}"
                if stop == len(self.days):
                    when = f"from {since} on"
                yield Notice(
                    "holding without a forecast",
                    f"{since} {name} {symbol}",
                    f"portfolio {name}: {symbol} has no forecast {when}, so its risk and its "
                    "return are left out of the portfolio's.",
                    "If its market was only closed, raise leave_after. If it was not trading yet, "
                    "or no longer, give the holdings dates.",
                )

    def _share_columns(self, shares: dict[str, float]) -> dict[str, pa.Array]:
        weights = dict(zip(self.positions.symbols, self.positions.weights[-1], strict=True))
        left_out = self.left_out
        rows = [(s, w, shares[s]) for s, w in weights.items() if w and s not in left_out]
        rows += [(symbol, weights[symbol], np.nan) for symbol in left_out]
        if cash := self.portfolio.cash_on(self.days[-1]):
            rows.append((CASH, cash, 0))
        return {
            "date": date_array(self.days[-1:], len(rows)),
            "symbol": pa.array([row[0] for row in rows], pa.string()),
            "weight": nullable([row[1] for row in rows]),
            "share": nullable([row[2] for row in rows]),
            "unit": pa.repeat(self.portfolio.unit, len(rows)),
        }


def lost_holdings(held: Sequence[HeldPortfolio], stored_risk: Path) -> Iterator[Notice]:
    """Flag the portfolios that now start after days for which the last run had figures."""
    dated = [entry for entry in held if entry.portfolio.dates[0] > entry.days[0]]
    if not dated or not read_header(stored_risk):
        return
    stored = read_table(stored_risk, ["portfolio", "date"])
    rows = stored.group_by("portfolio").aggregate([("date", "min")]).to_pylist()
    earlier_starts = {row["portfolio"]: str(row["date_min"]) for row in rows}
    for entry in dated:
        name, start = entry.portfolio.name, entry.portfolio.dates[0]
        if lost := [
            day for day in entry.days[:-1] if earlier_starts.get(name, start) <= day < start
        ]:
            yield Notice(
                "holdings lost",
                f"{start} {name}",
                f"the holdings of portfolio {name} now start on {start}, so its back-test has lost "
                f"{pluralize(len(lost), 'day')} from {lost[0]} on, and its value at risk no longer "
                "learns from them.",
                "Keep the earlier rows in the file, and add the new ones below them.",
            )
