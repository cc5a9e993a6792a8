"""The next day: each portfolio's risk, who bears it, and each symbol's forecast."""

from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rkpipe.console import pluralize
from rkpipe.models.matrices import correlations
from rkpipe.report import tables
from rkpipe.report.parts import Alert, Chart, CsvFile, PageTable, Parts
from rkpipe.report.stored import StoredResults
from rkpipe.report.style import BLUE, GREY, INK, LABEL, PAGE, as_percent, one_panel, plain_label
from rkpipe.report.tables import Tabular

MAX_PORTFOLIOS = 6  # in one figure
MAX_BARS, MAX_LABELS = 12, 40


def risk(results: StoredResults) -> Parts:
    """Yield each portfolio's risk, and its symbols' shares of that."""
    if not (scored := results.scored):
        yield f"There is no forecast yet. `rkpipe run {results.study.arguments}` makes one."
        return
    config = results.study.config
    if not config.input.trades and "span" not in config.forecast.model_fields_set:
        yield "These figures cover the hours that the input covers. `forecast.span` names them."
    if not scored.risk:
        yield from _without_portfolios(results)
        return
    year = results.days_a_year
    table = tables.risk_table(scored, [results.model], year)
    notes = [
        f"For {scored.next_day}, {results.span}.",
        "VaR (value at risk) is the loss that is exceeded with a chance of 1 - level,",
        "and ES (expected shortfall) is the mean of such losses.",
    ]
    yield PageTable(replace(table, notes=[*notes, *table.notes]), "risk")
    yield from map(Alert, tables.left_out_symbols(scored))
    if others := results.models[1:]:
        table = tables.risk_table(scored, others, year)
        yield PageTable(replace(table, notes=()), folded="By the other models")
    rows = pd.DataFrame(scored.risk).assign(date=scored.next_day, span=scored.span)
    unit = rows.pop("unit") if "unit" in rows else "fraction"  # the released columns come first
    yield CsvFile("risk", rows.assign(unit=unit, annualised=rows["volatility"] * np.sqrt(year)))
    if (shares := results.forecast("risk_shares")) is not None:
        yield CsvFile("shares", shares)
        if len(leading := shares[shares["model"] == results.model].dropna(subset="share")):
            yield _shares(leading, results.model)


def by_symbol(results: StoredResults) -> Parts:
    """Yield each symbol's volatility and weight, and the chart of correlations."""
    volatilities, weights = results.volatilities, results.weights
    if not results.scored or volatilities is None or weights is None:
        return
    symbols = sorted(volatilities.index)
    shares = results.forecast("risk_shares", model=results.model) if results.scored.risk else None

    def columns(model: str, prefix: str = "") -> dict[str, pd.Series]:
        return {
            f"{prefix}volatility": volatilities[model],
            f"{prefix}annualised": volatilities[model] * np.sqrt(results.days_a_year),
            f"{prefix}minimum-variance weight": weights[model],
        }

    def tabulate(columns: dict[str, pd.Series], *notes: str) -> Tabular:
        cells = pd.DataFrame(columns).reindex(symbols).map(tables.format_number, form=".2%")
        return Tabular(["symbol", *cells], list(cells.itertuples()), notes)

    leading = columns(results.model)
    note = (
        f"By model {results.model} for {results.scored.next_day}, {results.span}. Volatility is "
        f"for {tables.one_period(results.days_a_year)}. A symbol that was absent on the last "
        "day gets no weight."
    )
    if shares is not None:
        for name, held in shares.groupby("portfolio", sort=False):
            leading[f"share of {name}'s risk"] = held.set_index("symbol")["share"]
    yield PageTable(tabulate(leading, note))
    if others := [columns(model, f"{model} ") for model in results.models[1:]]:
        yield PageTable(tabulate(reduce(or_, others)), folded="By the other models")
    if results.matrix is not None and len(symbols) > 1:
        matrix = results.matrix.loc[symbols, symbols]
        yield _correlations(matrix, results.model, results.scored.next_day)


def _without_portfolios(results: StoredResults) -> Parts:
    if results.scored and results.matrix is not None and results.weights is not None:
        weights = results.weights[results.model]
        S = results.matrix.loc[weights.index, weights.index]
        variances = {"equal weights": S.mean(axis=None), "minimum variance": weights @ S @ weights}
        year = results.days_a_year
        rows = [
            [name, results.model, f"{np.sqrt(variance):.2%}", f"{np.sqrt(year * variance):.1%}"]
            for name, variance in variances.items()
        ]
        note = f"For {results.scored.next_day}, {results.span}: {tables.one_period(year)}."
        header = ["portfolio", "model", "volatility", "annualised"]
        yield PageTable(Tabular(header, rows, [note], labels=2))
    if not results.study.config.forecast.portfolios:
        yield "For value at risk, set `forecast.portfolios`, such as `{all: equal}`."


def _shares(shares: pd.DataFrame, model: str) -> Chart:
    portfolios = list(shares.groupby("portfolio", sort=False))
    drawn = portfolios[:MAX_PORTFOLIOS]
    bars = min(MAX_BARS, max(len(held) for _, held in drawn))
    across = min(2, len(drawn))
    down = -(-len(drawn) // across)
    size = PAGE if across > 1 else 4.2, 0.3 + down * (0.5 + 0.165 * bars)
    figure = Figure(figsize=size, layout="constrained")
    for position, (name, held) in enumerate(drawn, 1):
        held = held.assign(part=held["weight"] / (held["weight"].abs().sum() or 1))
        held = held.sort_values("share", key=abs, ascending=False, kind="stable")
        held, rest = held[:bars], held[bars:]["share"]  # the rest would dwarf them as one bar
        labels = [plain_label(symbol, LABEL) for symbol in held["symbol"]]
        title = plain_label(name, LABEL if len(rest) else 2 * LABEL)
        if len(rest):
            title += f" ({rest.sum():.0%} in {pluralize(len(rest), 'other')})"
        axes = figure.add_subplot(down, across, position)
        rows = np.arange(len(labels))
        axes.barh(rows, held["share"], 0.7, color=BLUE, alpha=0.75, label="Share of the risk")
        axes.plot(held["part"], rows, "D", color=INK, markersize=3, label="Share of the holdings")
        axes.axvline(0, color=GREY, linewidth=0.7)
        axes.set_yticks(rows, labels, fontsize=9)
        axes.set(title=title, ylim=(bars - 0.4, -0.6), xmargin=0.05)
        axes.xaxis.set_major_formatter(as_percent)
        axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2, fontsize=9)
    caption = (
        f"The largest shares of each portfolio's variance, by model {model}. A hedge is "
        f"negative.{omitted_portfolios(len(portfolios))}"
    )
    return Chart("shares", figure, caption)


def omitted_portfolios(portfolios: int) -> str:
    """Return a sentence for the caption of a chart that has no room for every portfolio."""
    sentence = f" These are the first {MAX_PORTFOLIOS} of {portfolios} portfolios."
    return sentence if portfolios > MAX_PORTFOLIOS else ""


def _correlations(matrix: pd.DataFrame, model: str, day: str) -> Chart:
    m = len(matrix)
    R = correlations(matrix.to_numpy())
    order = np.arange(m)
    caption = f"The correlations that model {model} forecasts for {day}."
    if m > MAX_LABELS:
        from scipy.cluster.hierarchy import leaves_list, linkage

        order = leaves_list(linkage(R, "average"))
        caption += " Like symbols are side by side, and only some are named."
    figure, axes = one_panel(width=5.2, height=4.5)
    image = axes.imshow(R[order][:, order], "RdBu_r", vmin=-1, vmax=1, interpolation="none")
    ticks = range(0, m, -(-m // MAX_LABELS))
    labels = [plain_label(matrix.index[order[i]], LABEL) for i in ticks]
    size = 9 if m <= 20 else 6.5
    axes.set_xticks(ticks, labels, rotation=90, fontsize=size)
    axes.set_yticks(ticks, labels, fontsize=size)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label="Correlation", shrink=0.8)
    return Chart("next", figure, caption)
