"""How good the forecasts have been: the scores, and the back-tests of value at risk."""

from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from rkpipe.report.parts import Chart, CsvFile, PageTable, Parts
from rkpipe.report.stored import StoredResults
from rkpipe.report.style import BLUE, GREY, LABEL, LINES, RED, as_percent, plain_label, time_panels
from rkpipe.report.tables import (
    Published,
    TextTable,
    format_level,
    format_number,
    format_p_value,
    horizon_table,
    risk_format,
    score_table,
)
from rkpipe.report.tomorrow import MAX_PORTFOLIOS, omitted_portfolios
from rkpipe.stages.forecast.outputs import BENCHMARK, Rows, daily_losses

TITLES = {
    "mvp": "mvp: squared return of the portfolio",
    "pllh": "pllh: minus the predictive log likelihood",
    "qlike": "qlike",
}


def scores(results: StoredResults) -> Parts:
    """Yield the tables of scores, and the chart of cumulative losses."""
    if not (scored := results.scored) or not scored.days:
        return
    published = results.study.config.report.published
    yield (
        "Each day was forecast from the days before it. mvp is the standard deviation of the "
        "minimum-variance portfolio's returns, pllh the log likelihood of the returns, and qlike "
        "the distance from the measured matrix. Lower is better for mvp and qlike, and higher "
        "for pllh."
    )
    table = score_table(scored.scores, published)
    period = f"Scores {results.span}, {' to '.join(scored.days)}."
    yield PageTable(replace(table, notes=[period, *table.notes]), "scores")
    yield CsvFile("scores", _with_published(scored.scores, published))
    if horizons := horizon_table(scored.horizon_scores):
        note = "Forecasts of the sum of so many days, over all overlapping windows."
        yield PageTable(replace(horizons, notes=[note]))
    losses = results.forecast("losses")
    if losses is not None and losses["model"].nunique() > 1 and losses["date"].nunique() > 1:
        yield from _cumulative_losses(losses)


def backtests(results: StoredResults) -> Parts:
    """Yield the chart of breaches, and the table of back-tests."""
    if not (scored := results.scored) or not any(row["days"] for row in scored.backtest):
        return
    if results.risk is not None and results.risk["return"].notna().any():
        yield _breaches(results.risk, results.model, results.span)
    names = list(dict.fromkeys(row["portfolio"] for row in scored.backtest))

    def order(row: dict[str, Any]) -> tuple[int, float, bool]:
        return names.index(row["portfolio"]), row["level"], row["model"] != results.model

    rows = [
        [
            *(row["portfolio"], row["model"], format_level(row["level"])),
            *(
                f"{row['days']:,}",
                f"{row['breaches']:,}",
                f"{row['days'] * (1 - row['level']):.1f}",
            ),
            format_number(row["bias"], ".2f"),
            *(format_p_value(row[test]) for test in ("kupiec_p", "christoffersen_p")),
        ]
        for row in sorted(scored.backtest, key=order)
    ]
    header = ["portfolio", "model", "level", "days", "breaches", "expected", "bias"]
    notes = [
        f"Returns {results.span}.",
        "Bias: the returns' size over their forecast volatility, which should be 1.",
        "A small p-value speaks against the number of breaches (Kupiec),",
        "or shows that they cluster (Christoffersen). Too few days or breaches give none.",
    ]
    yield PageTable(
        TextTable([*header, "Kupiec p", "Christoffersen p"], rows, notes, labels=2), "backtest"
    )
    yield CsvFile("backtest", pd.DataFrame(scored.backtest))


def _with_published(scores: Rows, published: Published) -> pd.DataFrame:
    table = pd.DataFrame(scores)
    for score in ("mvp", "pllh"):
        values = [published.get(model, {}).get(score) for model in table["model"]]
        if any(values):
            table[f"published_{score}"] = values
    return table


def _cumulative_losses(table: pd.DataFrame) -> Parts:
    columns = ["portfolio_return", "pllh", "qlike"]
    losses = {
        name: daily_losses(*rows[columns].to_numpy(float).T)
        for name, rows in table.groupby("model", sort=False)
    }
    benchmark = BENCHMARK if BENCHMARK in losses else next(iter(losses))
    base = losses.pop(benchmark)
    days = table["date"].unique()
    if not (scores := [score for score, daily in base.items() if not np.isnan(daily).all()]):
        return
    figure, panels = time_panels(list(days), len(scores), height=1.6)
    for axes, score in zip(panels, scores, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.7)
        for (name, loss), line in zip(losses.items(), cycle(LINES)):
            axes.plot(days, np.nancumsum(loss[score] - base[score]), label=name, **line)
        axes.set_title(TITLES[score])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=6)
    caption = (
        f"Cumulative loss, less that of {benchmark}. Where a line falls, that model is better."
    )
    yield Chart("losses", figure, caption)


def _breaches(risk: pd.DataFrame, model: str, span: str) -> Chart:
    level = risk["level"].max()
    portfolios = list(risk[risk["level"] == level].groupby("portfolio", sort=False))
    drawn = portfolios[:MAX_PORTFOLIOS]
    figure, panels = time_panels(list(risk["date"].unique()), len(drawn), 1.8 if drawn[1:] else 2.2)
    for axes, (name, rows) in zip(panels, drawn, strict=True):
        days, returns, bound = rows["date"], rows["return"], -rows["var"]
        breached = returns < bound
        size = 3.5 if len(rows) < 400 else 2
        axes.plot(days, returns, ".", color=GREY, markersize=size, mew=0.5, label="Return")
        axes.plot(
            days, bound, color=BLUE, linewidth=0.9, label=f"{format_level(level)} value at risk"
        )
        axes.plot(days[breached], returns[breached], "v", color=RED, markersize=4.5, label="Breach")
        tested = (returns.notna() & (rows["volatility"] > 0)).sum()
        axes.set_title(
            f"{plain_label(name, 2 * LABEL)}: breached on {breached.sum()} of {tested:,} days"
        )
        if bound.min() < (floor := 1.15 * min(returns.min(), bound.quantile(0.02))) < 0:
            axes.set_ylim(bottom=floor)  # the days after a crash would flatten all others
        money = "%" not in risk_format(rows["volatility"].median())
        ticks = "{x:,.12g}" if money else as_percent
        axes.yaxis.set_major_formatter(ticks)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    caption = (
        f"Returns {span}, and the value at risk that model {model} gives from the days before, "
        f"drawn as a loss.{omitted_portfolios(len(portfolios))}"
    )
    return Chart("breaches", figure, caption)
