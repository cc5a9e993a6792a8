"""The next day: each portfolio's risk, who bears it, and each symbol's forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rkpipe.console import pluralize
from rkpipe.models.matrices import correlations
from rkpipe.report.parts import Alert, Chart, CsvFile, PageTable, Parts
from rkpipe.report.stored import StoredResults
from rkpipe.report.style import BLUE, GREY, INK, LABEL, PAGE, as_percent, one_panel, plain_label
from rkpipe.report.tables import TextTable, format_number, risk_table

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
    table = risk_table(scored, [results.model])
    notes = [
        f"For {scored.next_day}, {results.span}. Breaches and bias are of earlier days.",
        "VaR is the loss that is exceeded with a chance of 1 - level, and ES the mean beyond it.",
    ]
    yield PageTable(replace(table, notes=[*table.notes, *notes]), "risk")
    yield from (Alert(f"Portfolio {note}") for note in table.notes)
    if others := [model for model in results.models if model != results.model]:
        yield PageTable(replace(risk_table(scored, others), notes=()), folded="By the other models")
    yield CsvFile("risk", pd.DataFrame(scored.risk).assign(date=scored.next_day, span=scored.span))
    if (shares := results.forecast("risk_shares")) is not None:
        yield CsvFile("shares", shares)
        if len(leading := shares[shares["model"] == results.model].dropna(subset="share")):
            yield _shares(leading, results.model)


def by_symbol(results: StoredResults) -> Parts:
    """Yield each symbol's volatility and weight, and the chart of correlations."""
    volatilities, weights = results.volatilities, results.weights
    if not results.scored or volatilities is None or weights is None:
        return
    day = results.scored.next_day
    model = results.model
    symbols = list(volatilities.index)
    if results.study.config.universe == "changing":  # they are in order of arrival
        symbols.sort()
    figures = {"volatility": (volatilities, ".2%"), "weight": (weights, ".2%")}

    def columns(models: list[str]) -> dict[str, list[str]]:
        return {"symbol": symbols} | {
            f"{name} {title}": [
                format_number(value, form) for value in table[name].reindex(symbols)
            ]
            for title, (table, form) in figures.items()
            for name in models
        }

    first = columns([model])
    note = f"Volatilities {results.span} on {day}, and minimum-variance weights."
    if len(weights) < len(symbols):
        note += " A symbol that was absent on the last day gets no weight."
    shares = results.forecast("risk_shares", model=model) if results.scored.risk else None
    if shares is not None:
        for name, held in shares.groupby("portfolio", sort=False):
            values = held.set_index("symbol")["share"].reindex(symbols)
            first[f"share of {name}"] = [format_number(value, ".2%") for value in values]
        note += " A share is of that portfolio's variance."
    yield PageTable(TextTable.of_columns(first, [note]))
    if others := [other for other in results.models if other != model]:
        yield PageTable(TextTable.of_columns(columns(others), []), folded="By the other models")
    if results.matrix is not None and len(symbols) > 1:
        yield _correlations(results.matrix.loc[symbols, symbols], model, day)


def _without_portfolios(results: StoredResults) -> Parts:
    if results.scored and results.matrix is not None and results.weights is not None:
        weights = results.weights[results.model]
        S = results.matrix.loc[weights.index, weights.index]
        equal = pd.Series(1 / len(weights), weights.index)
        rows = [
            [name, results.model, f"{np.sqrt(w @ S @ w):.2%}"]
            for name, w in (("equal weights", equal), ("minimum variance", weights))
        ]
        note = f"For {results.scored.next_day}, {results.span}."
        yield PageTable(TextTable(["portfolio", "model", "volatility"], rows, [note], labels=2))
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
        held = held.sort_values("share", key=abs, ascending=False, kind="stable")
        values = np.column_stack(
            [held["share"], held["weight"] / (held["weight"].abs().sum() or 1)]
        )
        labels = [plain_label(symbol, LABEL) for symbol in held["symbol"]]
        title = plain_label(name, 2 * LABEL)
        if len(held) > bars:  # the rest would dwarf them as one bar
            values, labels, rest = values[:bars], labels[:bars], values[bars:, 0]
            title = (
                f"{plain_label(name, LABEL)} ({pluralize(len(rest), 'other')}: {rest.sum():.0%})"
            )
        axes = figure.add_subplot(down, across, position)
        rows = np.arange(len(labels))
        axes.barh(rows, values[:, 0], 0.7, color=BLUE, alpha=0.75, label="Share of the risk")
        axes.plot(values[:, 1], rows, "D", color=INK, markersize=3, label="Share of the holdings")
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
    if portfolios <= MAX_PORTFOLIOS:
        return ""
    return f" These are the first {MAX_PORTFOLIOS} of {portfolios} portfolios."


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
