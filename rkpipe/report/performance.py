"""How good the forecasts have been: the scores, and the back-tests of value at risk."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd

from rkpipe.report import tables
from rkpipe.report.parts import Chart, CsvFile, PageTable, Parts
from rkpipe.report.stored import StoredResults
from rkpipe.report.style import BLUE, GREY, LABEL, LINES, RED, as_percent, plain_label, time_panels
from rkpipe.report.tables import Tabular, format_level, format_number, format_p_value
from rkpipe.report.tomorrow import MAX_PORTFOLIOS, omitted_portfolios
from rkpipe.stages.forecast.outputs import BENCHMARK, Scored, daily_losses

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
        "Each day was forecast from the days before it. mvp is the volatility that the model's "
        "minimum-variance portfolio turned out to have, and turnover the part of it that was "
        "traded a day. pllh is the log likelihood of the returns, and qlike the distance from "
        "the measured matrix. Higher is better for pllh, and lower for the others."
    )
    table = tables.score_table(scored.scores, published, results.days_a_year)
    period = f"Scores {results.span}, {' to '.join(scored.days)}."
    yield PageTable(replace(table, notes=[period, *table.notes]), "scores")
    rows = pd.DataFrame(scored.scores)
    for score in ("mvp", "pllh"):
        if any(values := [published.get(model, {}).get(score) for model in rows["model"]]):
            rows[f"published_{score}"] = values
    yield CsvFile("scores", rows)
    if horizons := tables.horizon_table(scored.horizon_scores):
        yield PageTable(horizons)
    losses = results.forecast("losses")
    if losses is not None and losses["model"].nunique() > 1 and losses["date"].nunique() > 1:
        yield from _cumulative_losses(losses)


def backtests(results: StoredResults) -> Parts:
    """Yield the chart of breaches, and the table of back-tests."""
    if not (scored := results.scored) or not any(row["days"] for row in scored.backtest):
        return
    if results.risk is not None and results.risk["return"].notna().any():
        yield _breaches(results.risk, results.model, scored)
    rows = [
        {
            "portfolio": row["portfolio"],
            "model": row["model"],
            "level": format_level(row["level"]),
            "days": f"{row['days']:,}",
            "breaches": f"{row['breaches']:,}",
            "expected": f"{row['days'] * (1 - row['level']):.1f}",
            "bias": format_number(row["bias"], ".2f"),
            "ES ratio": format_number(row.get("es_ratio"), ".2f"),
            "Kupiec p": format_p_value(row["kupiec_p"]),
            "Christoffersen p": format_p_value(row["christoffersen_p"]),
        }
        for row in tables.by_portfolio(scored.backtest, results.models)
    ]
    notes = [
        f"Returns {results.span}. A breach is a day with a loss above the value at risk.",
        "Bias is the returns' size over their forecast volatility, and should be near 1.",
        "So should ES ratio, the mean loss on breach days over the expected shortfall stated.",
        "A small p-value speaks against the number of breaches (Kupiec),",
        "or shows that they cluster (Christoffersen). Too few days or breaches give none.",
    ]
    yield PageTable(Tabular.of(rows, notes, labels=2), "backtest")
    yield CsvFile("backtest", pd.DataFrame(scored.backtest))


def _cumulative_losses(table: pd.DataFrame) -> Parts:
    columns = ["portfolio_return", "pllh", "qlike"]
    losses = {
        name: daily_losses(*rows[columns].to_numpy(float).T)
        for name, rows in table.groupby("model", sort=False)
    }
    benchmark = BENCHMARK if BENCHMARK in losses else next(iter(losses))
    base = losses.pop(benchmark)
    days = table["date"].unique()
    differences = {
        score: {name: loss[score] - base[score] for name, loss in losses.items()} for score in base
    }
    if not (scores := [s for s in base if not np.isnan(list(differences[s].values())).all()]):
        return
    figure, panels = time_panels(list(days), len(scores), height=1.6)
    for axes, score in zip(panels, scores, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.7)
        for (name, daily), line in zip(differences[score].items(), cycle(LINES)):
            if not np.isnan(daily).all():
                axes.plot(days, np.nancumsum(daily), label=name, **line)
        axes.set_title(TITLES[score])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=6)
    caption = (
        f"Cumulative loss, less that of {benchmark}. Where a line falls, that model is better."
    )
    yield Chart("losses", figure, caption)


def _breaches(risk: pd.DataFrame, model: str, scored: Scored) -> Chart:
    level = risk["level"].max()
    portfolios = list(risk[risk["level"] == level].groupby("portfolio", sort=False))
    drawn = portfolios[:MAX_PORTFOLIOS]
    figure, panels = time_panels(list(risk["date"].unique()), len(drawn), 1.8 if drawn[1:] else 2.2)
    for axes, (name, rows) in zip(panels, drawn, strict=True):
        days, returns, bound = rows["date"], rows["return"], -rows["var"]
        breached = returns < bound
        size = 3.5 if len(rows) < 400 else 2
        axes.plot(days, returns, ".", color=GREY, markersize=size, mew=0.5, label="Return")
        axes.plot(days, bound, color=BLUE, linewidth=0.9, label=f"{format_level(level)} VaR")
        axes.plot(days[breached], returns[breached], "v", color=RED, markersize=4.5, label="Breach")
        tested = (returns.notna() & (rows["volatility"] > 0)).sum()
        is_money = "%" not in tables.risk_format(scored, name)
        title = plain_label(name, 2 * LABEL) + (", in money" if is_money else "")
        axes.set_title(f"{title}: breached on {breached.sum()} of {tested:,} days")
        if bound.min() < (floor := 1.15 * min(returns.min(), bound.quantile(0.02))) < 0:
            axes.set_ylim(bottom=floor)  # the days after a crash would flatten all others
        axes.yaxis.set_major_formatter("{x:,.12g}" if is_money else as_percent)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    caption = (
        f"Daily returns {tables.span_in_words(scored.span)}, and the value at risk that model "
        f"{model} gives from the days before, drawn as a loss.{omitted_portfolios(len(portfolios))}"
    )
    return Chart("breaches", figure, caption)
