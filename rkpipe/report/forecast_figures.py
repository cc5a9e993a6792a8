"""Figures of the forecasts: how the models' losses drift apart, and the next day's matrix."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd

from rkpipe.models.matrices import correlations
from rkpipe.report.results import Results
from rkpipe.report.style import GREY, LINES, Drawing, literal, one_panel, time_panels
from rkpipe.stages.forecast.outputs import BENCHMARK, daily_losses

TITLES = {
    "mvp": "mvp: squared return of the portfolio",
    "pllh": "pllh: minus the predictive log likelihood",
    "qlike": "qlike",
}
MOST_LABELS = 40


def forecast_figures(results: Results) -> Iterator[Drawing]:
    losses, following = results.forecast["losses"], results.forecast["next"]
    if losses is not None and losses["model"].nunique() > 1 and losses["date"].nunique() > 1:
        yield from cumulative_losses(losses)
    if following is not None and following["symbol_i"].nunique() > 1:
        yield next_correlations(following)


def cumulative_losses(table: pd.DataFrame) -> Iterator[Drawing]:
    losses = {
        name: daily_losses(*(own[c].to_numpy() for c in ("portfolio_return", "pllh", "qlike")))
        for name, own in table.groupby("model", sort=False)
    }
    benchmark = BENCHMARK if BENCHMARK in losses else next(iter(losses))
    base, days = losses.pop(benchmark), table["date"].unique()
    if not (scores := [score for score, daily in base.items() if not np.isnan(daily).all()]):
        return
    figure, panels = time_panels(list(days), len(scores), height=1.8)
    for axes, score in zip(panels, scores, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.7)
        for (name, own), line in zip(losses.items(), cycle(LINES)):
            axes.plot(days, np.nancumsum(own[score] - base[score]), label=name, **line)
        axes.set_title(TITLES[score])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=5)
    caption = (
        f"Cumulative loss, less that of {benchmark}. Where a line falls, that model is better."
    )
    yield Drawing("losses", figure, caption)


def next_correlations(following: pd.DataFrame) -> Drawing:
    models, symbols = list(following["model"].unique()), list(following["symbol_i"].unique())
    model, m = "combined" if "combined" in models else models[0], len(symbols)
    matrix = following.loc[following["model"] == model, "cov"].to_numpy().reshape(m, m)
    figure, axes = one_panel(width=5.2, height=4.5)
    image = axes.imshow(correlations(matrix), "RdBu_r", vmin=-1, vmax=1, interpolation="none")
    ticks = range(0, m, -(-m // MOST_LABELS))
    labels, size = [literal(symbols[i]) for i in ticks], 9 if m <= 20 else 6.5
    axes.set_xticks(ticks, labels, rotation=90, fontsize=size)
    axes.set_yticks(ticks, labels, fontsize=size)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label="Correlation", shrink=0.8)
    day = following["date"].iloc[0].date()
    return Drawing("next", figure, f"The correlations that model {model} forecasts for {day}.")
