"""From the models' ledgers to the tables of weights, losses and scores."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.arrays import Floats
from rkpipe.config.calendars import load_calendar
from rkpipe.config.keys import Config
from rkpipe.engine.store import read_table
from rkpipe.engine.tasks import Result
from rkpipe.evaluation.comparison import confidence_set_p_values, diebold_mariano
from rkpipe.evaluation.scores import Judge, deviation_of_known, mean_of_known, sum_of_known
from rkpipe.history.sessions import next_day
from rkpipe.history.stored import History
from rkpipe.models.day import Forecast
from rkpipe.stages.forecast.covariances import matrix_rows
from rkpipe.stages.forecast.daily_scores import LOSSES, by_day, labelled, nullable, read_forecasts
from rkpipe.stages.forecast.model_run import Course
from rkpipe.stages.forecast.outputs import BENCHMARK, SCORES, Rows, Scored, daily_losses
from rkpipe.stages.forecast.risk_tables import risks_of
from rkpipe.study.matrix_tables import date_array


def tabulate(courses: Sequence[Course], names: Sequence[str]) -> Result:
    first = courses[0]
    config, history = first.config, first.history
    days = history.days[first.scored.start : first.scored.stop]
    calendar = load_calendar(config.calendar)
    following, warnings = next_day(history.days, history.record.last_day, calendar)
    warnings += _warnings(config, history, following)

    parts, losses = defaultdict(list), {}
    for course in courses:
        ledger = read_table(course.path("ledger"))
        tomorrow, *ahead = read_forecasts(course.path("next"))
        scored = ledger.slice(0, len(days))
        losses[course.model] = daily = {name: scored[name].to_numpy() for name in LOSSES}
        parts["next"].append(matrix_rows(course.model, following, tomorrow))
        parts["weights"].append(_weights(course, scored, [*days, following], tomorrow))
        columns = {"date": date_array(days)} | {name: nullable(daily[name]) for name in LOSSES}
        parts["losses"].append(labelled(columns, model=course.model))
        parts["horizons"] += _horizons(course, following, ahead)
        parts["horizon_scores"].append(_horizon_scores(course, scored))
        risks = risks_of(course, ledger, following, tomorrow)
        for name, table in (pair for own in risks for pair in own.tables()):
            parts[name].append(table)
    parts["scores"].append(_scores(losses, len(days), config))
    tables = {name: pa.concat_tables(own) for name, own in parts.items()}

    # Every model forecasts the same symbols, so the last one speaks for all.
    warnings += [text for own in risks for text in own.warnings()]
    record = Scored(
        tables["scores"].to_pylist(),
        following,
        days[:1] + days[-1:],
        config.forecast.span,
        tables["horizon_scores"].to_pylist(),
        tables["backtest"].to_pylist() if risks else [],
        _rows_of_day(tables["risk"], following) if risks else [],
        {own.portfolio.name: list(own.tomorrow.left_out) for own in risks if own.tomorrow.left_out},
    )
    return Result([tables[name] for name in names], record, warnings)


def _warnings(config: Config, history: History, following: str) -> Iterator[str]:
    if history.days[-1] != history.record.last_day:
        yield (
            f"the forecast for {following} rests on the days up to {history.days[-1]}, because "
            "the later ones were skipped."
        )
    if config.forecast.end and config.forecast.end > len(history.days):
        yield f"forecast.end is {config.forecast.end}, past the last usable day."
    if config.input.returns_are == "prices" and config.forecast.span != "close_to_close":
        yield (
            "returns from daily prices include the night, but the forecasts are stated from open "
            "to close. Set forecast.span: close_to_close."
        )


def _weights(course: Course, ledger: pa.Table, days: list[str], tomorrow: Forecast) -> pa.Table:
    last = Judge(tomorrow).weights(course.config.forecast.long_only)
    symbols, weights = (ledger[name].combine_chunks() for name in ("symbols", "weights"))
    counts = np.append(symbols.value_lengths().to_numpy(), len(last))
    columns = {
        "date": date_array(days).take(np.repeat(np.arange(len(days)), counts)),
        "symbol": pa.concat_arrays([symbols.flatten(), pa.array(list(last))]),
        "weight": np.append(weights.flatten().to_numpy(), list(last.values())),
    }
    return labelled(columns, model=course.model)


def _horizons(course: Course, day: str, forecasts: Sequence[Forecast]) -> Iterator[pa.Table]:
    for horizon, forecast in zip(course.config.forecast.horizons, forecasts, strict=True):
        rows = matrix_rows(course.model, day, forecast)
        yield rows.add_column(2, "horizon", pa.repeat(horizon, len(rows)))


def _horizon_scores(course: Course, ledger: pa.Table) -> pa.Table:
    horizons = course.config.forecast.horizons
    qlikes = by_day(ledger, "horizon_qlikes", len(horizons))
    columns = {
        "horizon": horizons,
        "days": [max(0, len(ledger) - horizon + 1) for horizon in horizons],
        "qlike": nullable([mean_of_known(own) for own in qlikes]),
    }
    return labelled(columns, model=course.model)


def _scores(models: dict[str, dict[str, Floats]], days: int, config: Config) -> pa.Table:
    summaries = (deviation_of_known, sum_of_known, mean_of_known, mean_of_known)
    columns: dict[str, Any] = {
        score: [summary(own[loss]) for own in models.values()]
        for score, loss, summary in zip((*SCORES, "turnover"), LOSSES, summaries, strict=True)
    }
    losses = {
        name: daily_losses(own["portfolio_return"], own["pllh"], own["qlike"])
        for name, own in models.items()
    }
    for score in SCORES:
        tests = np.full((3, len(models)), np.nan)
        if len(models) > 1:
            series = [own[score] for own in losses.values()]
            if BENCHMARK in losses:
                tests[:2].T[:] = [diebold_mariano(own, losses[BENCHMARK][score]) for own in series]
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
