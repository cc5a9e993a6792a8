"""Model UE: its parameters, the paper's four figures, and the smoothed paths."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from rkpipe.engine.store import DamagedError, Header, open_artifact
from rkpipe.history.stored import History
from rkpipe.models.matrices import block, correlations
from rkpipe.models.wishart import discounted_sums
from rkpipe.report.parts import Chart, PageTable, Parts
from rkpipe.report.posterior import lambda_histogram, posterior_figures
from rkpipe.report.stored import StoredResults, read_rows
from rkpipe.report.style import BLUE, GREY, LABEL, plain_label, time_panels
from rkpipe.report.tables import Published, Tabular, format_number
from rkpipe.report.v0_1 import HistoryV01
from rkpipe.stages.fit.parameters import POSTERIOR, Fitted, training_inputs
from rkpipe.stages.fit.smooth import BAND, SMOOTHED

FILTERED_DAYS = 400  # more would blur into a band
OUTDATED = "Some figures need the days of the fit, which have changed. A run brings them back."
PARAMETERS = {"k": ("k", ".2f"), "n": ("n", ".2f"), "lam": ("lambda", ".4f")}


def paper(results: StoredResults) -> Parts:
    """Yield the table of parameters, and each figure that the artifacts allow."""
    if not (fit := results.fit):
        return
    folder = results.study.folder("fit")
    draws = read_rows(folder / POSTERIOR)
    means = {} if draws is None else draws.mean().to_dict()
    published = results.study.config.report.published
    yield (
        "In Windle and Carvalho's model, k grows with the precision of a day's matrix, n with the "
        "stability of the true one, and lambda is the weight that the past keeps each day."
    )
    yield PageTable(parameter_table(Fitted.of(fit), means, published), "parameters")
    try:
        if results.history and _is_fitted_to(results.history, fit):
            yield from _from_history(results, results.history, fit)
        else:
            yield OUTDATED
    except DamagedError:  # a day's matrix is not the one that the fit saw
        if not results.stale:
            raise
        yield OUTDATED
    if draws is not None:
        yield lambda_histogram(draws["lam"].to_numpy())
    if (path := folder / SMOOTHED).exists():
        with open_artifact(path) as file:  # the first rows pair the first symbol with each
            first = next(file.iter_batches(columns=["symbol_j"]))
        pair = results.pair(pc.unique(first["symbol_j"]).to_pylist())
        rows = read_rows(path, *(pc.field(side).isin(pair) for side in ("symbol_i", "symbol_j")))
        yield smoothed_paths(rows)


def parameter_table(fit: Fitted, means: Mapping[str, float], published: Published) -> Tabular:
    """Tabulate the mode, and the posterior's `means` if it was sampled."""
    rows = []
    for name, (title, form) in PARAMETERS.items():
        cells = {"parameter": title, "mode": format(getattr(fit, name), form)}
        if published.get("ue", {}).keys() & PARAMETERS:
            cells["published mode"] = format_number(published["ue"].get(name), "g")
        if means and fit.acceptance is not None:
            cells["posterior mean"] = format(means[name], form)
            cells["ESS"] = format_number(getattr(fit, f"ess_{name}"), ".0f")
            cells["R-hat"] = format_number(getattr(fit, f"r_hat_{name}"), ".3f")
        rows.append(cells)
    kind = "Composite log" if fit.likelihood == "composite" else "Log"
    notes = [f"{kind} likelihood {fit.log_likelihood:.2f} over {fit.days} days."]
    if "ESS" in cells:
        notes.append(f"Acceptance rate {fit.acceptance:.2f}.")
    if fit.at_edge:
        notes.append("The optimum is at the edge of the parameter space.")
    return Tabular.of(rows, notes)


def _is_fitted_to(history: History, fit: Header) -> bool:
    train_end = fit.settings["fit.train_end"]
    if isinstance(history, HistoryV01):
        return history.training_inputs(train_end) == fit.inputs
    return training_inputs(history, train_end) == fit.inputs


def _from_history(results: StoredResults, history: History, fit: Header) -> Parts:
    train_end = fit.settings["fit.train_end"]
    yield from posterior_figures(history, fit)
    most_present = np.argsort(-history.present().sum(axis=0), kind="stable")
    if len(pair := results.pair([history.symbols[i] for i in most_present])) == 2:
        first = train_end if len(history.days) >= train_end + 10 else fit.settings["fit.burn_in"]
        yield from filtered_correlation(history, pair, Fitted.of(fit).lam, first)


def filtered_correlation(history: History, pair: list[str], lam: float, first: int) -> Parts:
    """Yield the chart of a pair's correlation, filtered over the days that have both symbols."""
    both = np.flatnonzero(history.present()[:, list(map(history.symbols.index, pair))].all(axis=1))
    if not both.size:
        yield f"{pair[0]} and {pair[1]} were never present on the same day."
        return
    start = int(np.searchsorted(both, first if both[-1] > first else 0))
    both = both[: start + FILTERED_DAYS]
    blocks = (
        block(day.matrix, np.isin(day.symbols, pair)) for day in history.read(both[0], both[-1] + 1)
    )
    Y = np.array([matrix for matrix in blocks if len(matrix) == 2])
    days = np.array(history.days, "datetime64[D]")[both[start:]]
    filtered = correlations(np.array(list(discounted_sums(Y, lam))))[start:, 0, 1]
    figure, (axes,) = time_panels(list(days), 1, height=2.3)
    caption = (
        f"The correlation of {pair[0]} and {pair[1]} on days {both[start] + 1} to {both[-1] + 1}"
    )
    if history.record.measured:  # that of one day's returns is always 1 or -1
        observed = np.where(Y[:, 0, 0] * Y[:, 1, 1] > 0, correlations(Y)[:, 0, 1], np.nan)
        axes.plot(days, observed[start:], ".", color=GREY, markersize=3.5, label="Observed")
        caption += ": as measured on each day, and"
    axes.plot(days, filtered, color=BLUE, linewidth=1.4, label="Filtered")
    axes.set_ylabel("Correlation of {} and {}".format(*(plain_label(name, LABEL) for name in pair)))
    figure.legend(loc="outside upper right", ncols=2)
    caption += " filtered up to each day."
    if both[-1] - both[0] >= len(both):
        caption += " Days that lack either symbol are passed over."
    yield Chart("correlation", figure, caption)


def smoothed_paths(rows: pd.DataFrame) -> Chart:
    """Draw the smoothed volatilities and correlations, with their bands."""
    rows = rows.sort_values("quantity", ascending=False, kind="stable")  # volatilities first
    paths = rows.groupby(["quantity", "symbol_i", "symbol_j"], sort=False)
    figure, panels = time_panels(list(rows["date"].unique()), len(paths))
    for axes, ((quantity, a, b), path) in zip(panels, paths, strict=True):
        scale = 100 if a == b else 1
        lower, mean, upper = (scale * path[name] for name in ("lower", "mean", "upper"))
        axes.fill_between(path["date"], lower, upper, color=BLUE, alpha=0.25, linewidth=0)
        axes.plot(path["date"], mean, color=BLUE)
        title = f"Daily {quantity} of {a}, %" if a == b else f"Correlation of {a} and {b}"
        axes.set_title(plain_label(title))
    caption = f"Means given all days, with {BAND[1] - BAND[0]:.0%} credible bands."
    return Chart("smoothed", figure, caption)
