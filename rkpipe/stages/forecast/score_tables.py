"""From the models' daily scores to the tables of weights, losses and scores."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.arrays import Floats
from rkpipe.config.calendars import calendar_notices
from rkpipe.config.keys import Config
from rkpipe.engine.store import read_table
from rkpipe.engine.tasks import Result
from rkpipe.evaluation.comparison import confidence_set_p_values, diebold_mariano
from rkpipe.evaluation.scores import Scorer, deviation_of_known, mean_of_known, sum_of_known
from rkpipe.history.sessions import days_a_year, next_day
from rkpipe.history.stored import History
from rkpipe.models.day import Forecast
from rkpipe.notices import Notice
from rkpipe.stages.forecast.model_run import ModelRun
from rkpipe.stages.forecast.outputs import (
    BENCHMARK,
    SCORES,
    Rows,
    Scored,
    daily_losses,
    labelled,
    matrix_rows,
    nullable,
)
from rkpipe.stages.forecast.private_files import LOSSES, list_column, read_forecasts
from rkpipe.stages.forecast.risk_tables import HeldPortfolio, lost_holdings
from rkpipe.study.matrix_tables import date_array


def tabulate(runs: Sequence[ModelRun], names: Sequence[str]) -> Result:
    """Return the public tables with these names."""
    config, history = runs[0].config, runs[0].history
    days = [history.days[t] for t in runs[0].scored_days]
    following = next_day(history.days, history.record.last_day, config)
    held = [HeldPortfolio.of(portfolio, runs[0], following) for portfolio in runs[0].portfolios]

    parts = defaultdict(list)
    losses = {}
    for run in runs:
        daily_scores = read_table(run.daily_scores_path)
        tomorrow, *ahead = read_forecasts(run.next_path)
        scored = daily_scores.slice(0, len(days))
        losses[run.model] = {name: scored[name].to_numpy() for name in LOSSES}
        columns = {name: nullable(values) for name, values in losses[run.model].items()}
        parts["losses"].append(labelled({"date": date_array(days)} | columns, model=run.model))
        parts["next"].append(matrix_rows(run.model, following, tomorrow, history.symbols))
        parts["weights"].append(_weights(run, scored, [*days, following], tomorrow))
        parts["horizons"] += _horizons(run, following, ahead)
        parts["horizon_scores"].append(_horizon_scores(run, scored))
        volatilities = list_column(daily_scores, "volatilities", len(held))
        for portfolio, volatility in zip(held, volatilities, strict=True):
            for name, table in portfolio.tables(run, volatility, tomorrow):
                parts[name].append(table)
    parts["scores"].append(_scores(losses, len(days), config))
    tables = {name: pa.concat_tables(part) for name, part in parts.items()}

    notices = [*_notices(config, history, following)]
    notices += [notice for portfolio in held for notice in portfolio.notices()]
    notices += lost_holdings(held, runs[0].folder / "risk.parquet")
    record = Scored(
        tables["scores"].to_pylist(),
        following,
        days[:1] + days[-1:],
        config.forecast.span,
        tables["horizon_scores"].to_pylist(),
        tables["backtest"].to_pylist() if held else [],
        _rows_of_day(tables["risk"], following) if held else [],
        {entry.portfolio.name: entry.left_out for entry in held if entry.left_out},
        [entry.portfolio.name for entry in held if entry.portfolio.unit == "money"],
        days_a_year(history.days, config),
    )
    return Result([tables[name] for name in names], record, notices)


def _notices(config: Config, history: History, following: str) -> Iterator[Notice]:
    yield from calendar_notices(config.calendar, history.days[0], following)
    if following != next_day(history.days, history.days[-1], config):  # so no mere holiday
        yield Notice(
            "last days skipped",
            following,
            f"the forecast for {following} rests on the days up to {history.days[-1]}, because "
            "the later ones were skipped.",
        )
    if config.forecast.end and config.forecast.end > len(history.days):
        text = f"forecast.end is {config.forecast.end}, past the last usable day."
        yield Notice("setting", "forecast.end", text, "All days are scored, as without that key.")
    if config.has_daily_prices and config.forecast.span != "close_to_close":
        yield Notice(
            "setting",
            "forecast.span",
            "returns from daily prices include the night, but the forecasts are stated from open "
            "to close.",
            "Set forecast.span: close_to_close.",
        )


def _weights(run: ModelRun, scored: pa.Table, days: list[str], tomorrow: Forecast) -> pa.Table:
    last = Scorer(tomorrow).weights(run.config.forecast.long_only)
    symbols, weights = (scored[name].combine_chunks() for name in ("symbols", "weights"))
    counts = np.append(symbols.value_lengths().to_numpy(), len(last))
    day_of_row = np.repeat(np.arange(len(days)), counts)
    names = pa.concat_arrays([symbols.flatten(), pa.array(list(last))])
    columns = {
        "date": date_array(days).take(day_of_row),
        "symbol": names,
        "weight": np.append(weights.flatten().to_numpy(), list(last.values())),
    }
    places = pc.index_in(names, pa.array(run.history.symbols)).to_numpy()
    return labelled(columns, model=run.model).take(np.lexsort((places, day_of_row)))


def _horizons(run: ModelRun, day: str, forecasts: Sequence[Forecast]) -> Iterator[pa.Table]:
    for horizon, forecast in zip(run.config.forecast.horizons, forecasts, strict=True):
        rows = matrix_rows(run.model, day, forecast, run.history.symbols)
        yield rows.add_column(2, "horizon", pa.repeat(horizon, len(rows)))


def _horizon_scores(run: ModelRun, scored: pa.Table) -> pa.Table:
    horizons = run.config.forecast.horizons
    qlikes = list_column(scored, "horizon_qlikes", len(horizons))
    columns = {
        "horizon": horizons,
        "days": [max(0, len(scored) - horizon + 1) for horizon in horizons],
        "qlike": nullable([mean_of_known(daily) for daily in qlikes]),
    }
    return labelled(columns, model=run.model)


def _scores(models: dict[str, dict[str, Floats]], days: int, config: Config) -> pa.Table:
    """Return scores.parquet, from each model's daily values."""
    summaries = (deviation_of_known, sum_of_known, mean_of_known, mean_of_known)
    columns: dict[str, Any] = {
        score: [summary(daily[loss]) for daily in models.values()]
        for score, loss, summary in zip((*SCORES, "turnover"), LOSSES, summaries, strict=True)
    }
    losses = {
        model: daily_losses(daily["portfolio_return"], daily["pllh"], daily["qlike"])
        for model, daily in models.items()
    }
    for score in SCORES:
        tests = np.full((3, len(models)), np.nan)
        if len(models) > 1:
            series = [by_score[score] for by_score in losses.values()]
            if BENCHMARK in losses:
                benchmark = losses[BENCHMARK][score]
                tests[:2].T[:] = [diebold_mariano(loss, benchmark) for loss in series]
            tests[2] = confidence_set_p_values(np.column_stack(series), config.run.seed)
        columns |= dict(zip((f"dm_{score}", f"dm_p_{score}", f"mcs_p_{score}"), tests, strict=True))
    return pa.table(
        {"model": list(models), "days": [days] * len(models)}
        | {name: nullable(values) for name, values in columns.items()}
        | {"span": [config.forecast.span] * len(models)}
    )


def _rows_of_day(table: pa.Table, day: str) -> Rows:
    rows = table.filter(pc.equal(table["date"], date_array([day])[0]))
    return rows.drop_columns(["date", "return"]).to_pylist()
