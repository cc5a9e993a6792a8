"""Figures of model UE: the paper's four, and the smoothed paths."""

from collections.abc import Iterator
from dataclasses import astuple
from itertools import product

import numpy as np
import pandas as pd

from rkpipe.arrays import Floats
from rkpipe.models.likelihood import Likelihood, find_mode
from rkpipe.models.matrices import correlations
from rkpipe.models.wishart import discounted_sums
from rkpipe.report.results import Results
from rkpipe.report.style import BLUE, GREY, INK, Drawing, literal, one_panel, time_panels
from rkpipe.stages.fit.smooth import BAND

DEPTH = 10  # how far below its maximum the log posterior is followed
LEVELS = (-8, -4, -2, -0.5)
FILTERED_DAYS = 400  # more would blur into a band


def model_figures(results: Results) -> Iterator[Drawing]:
    if results.fit and results.history:
        settings, facts = results.fit.settings, results.fit.facts
        Y, symbols = results.history.arrays()[0], results.history.symbols
        train_end = settings["fit.train_end"]
        if not facts["at_edge"]:
            likelihood = Likelihood(
                Y[:train_end], settings["fit.burn_in"], settings["fit.constrained"]
            )
            mode = find_mode(likelihood)
            yield posterior_in_n(likelihood, mode)
            if "k" in likelihood.names:
                yield level_sets(likelihood, mode)
        if len(pair := results.pair(symbols)) == 2:
            i = [symbols.index(symbol) for symbol in pair]
            first = train_end if len(Y) >= train_end + 10 else settings["fit.burn_in"]
            days = np.array(results.history.days, "datetime64[D]")
            yield filtered_correlation(days, Y[:, i][:, :, i], facts["lam"], first, pair)
    if results.posterior is not None:
        yield lambda_histogram(results.posterior["lam"].to_numpy())
    if results.smoothed is not None:
        symbols = list(results.smoothed["symbol_i"].unique())
        yield smoothed_paths(results.smoothed, results.pair(symbols))


def posterior_in_n(likelihood: Likelihood, mode: Floats) -> Drawing:
    points, heights = _surface(likelihood, mode, dimensions=1, size=201)
    _, n, lam = _parameters(likelihood, points)
    best = likelihood.parameters(mode)
    figure, axes = one_panel()
    axes.plot(n, heights, color=INK)
    axes.axvline(best.n, color=INK, linestyle=":", linewidth=0.7)
    axes.set(xlabel="$n$", ylabel="Log posterior, less its maximum")
    right = axes.twinx()
    right.plot(n, lam, color=GREY, linestyle="--")
    right.set_ylabel(r"$\lambda$ (dashed)")
    right.spines["right"].set_visible(True)
    caption = (
        f"The log posterior in n at k = {best.k:.4g}, and the discount factor λ. "
        f"The mode is n = {best.n:.4g}, where λ = {best.lam:.3f}."
    )
    return Drawing("posterior_n", figure, caption)


def level_sets(likelihood: Likelihood, mode: Floats) -> Drawing:
    points, heights = _surface(likelihood, mode, dimensions=2, size=61)
    k, n, lam = _parameters(likelihood, points)
    best = likelihood.parameters(mode)
    figure, axes = one_panel()
    if likelihood.constrained:
        lines = axes.contour(k, n, lam, 6, colors=GREY, linestyles="--", linewidths=0.7)
        levels = np.array([own for own in lines.levels if lam[0, -1] < own < lam[-1, -1]])
        right = axes.secondary_yaxis("right")  # labels each line where it leaves the figure
        right.set_yticks(np.interp(levels, lam[:, -1], n[:, -1]), [f"{own:.4g}" for own in levels])
        right.set_ylabel(r"$\lambda$ (dashed)")
    lines = axes.contour(k, n, heights, LEVELS, colors=INK, linestyles="-", linewidths=0.9)
    axes.clabel(lines, fontsize=8, fmt=lambda value: f"${value:g}$")
    axes.plot(best.k, best.n, "+", color=INK)
    axes.set(xlabel="$k$", ylabel="$n$")
    rest = "and of λ (dashed)" if likelihood.constrained else f"at λ = {best.lam:.3f}"
    caption = (
        f"Level sets of the log posterior less its maximum, {rest}. "
        f"The cross is the mode, ({best.k:.4g}, {best.n:.4g})."
    )
    return Drawing("posterior_kn", figure, caption)


def filtered_correlation(
    days: Floats, Y: Floats, lam: float, first: int, pair: list[str]
) -> Drawing:
    shown = slice(first, first + FILTERED_DAYS)
    observed = np.where(Y[:, 0, 0] * Y[:, 1, 1] > 0, correlations(Y)[:, 0, 1], np.nan)
    filtered = correlations(np.array(list(discounted_sums(Y, lam))))[:, 0, 1]
    figure, (axes,) = time_panels(list(days[shown]), 1, height=2.3)
    axes.plot(days[shown], observed[shown], ".", color=GREY, markersize=3.5, label="Observed")
    axes.plot(days[shown], filtered[shown], color=BLUE, linewidth=1.4, label="Filtered")
    axes.set_ylabel(literal(f"Correlation of {pair[0]} and {pair[1]}"))
    figure.legend(loc="outside upper right", ncols=2)
    caption = (
        f"The correlation of {pair[0]} and {pair[1]} on days {first + 1} to "
        f"{first + len(days[shown])}: as measured on each day, and filtered up to that day."
    )
    return Drawing("correlation", figure, caption)


def lambda_histogram(draws: Floats) -> Drawing:
    figure, axes = one_panel()
    bins = min(40, int(np.sqrt(len(draws))))
    axes.hist(draws, bins, density=True, color="0.75", edgecolor="white", linewidth=0.4)
    axes.set(xlabel=r"$\lambda$", ylabel="Posterior density")
    axes.locator_params(axis="x", nbins=6)
    caption = (
        f"{len(draws):,} posterior draws of λ, with mean {draws.mean():.4f} and standard "
        f"deviation {draws.std():.2g}."
    )
    return Drawing("lambda", figure, caption)


def smoothed_paths(smoothed: pd.DataFrame, pair: list[str]) -> Drawing:
    rows = smoothed[smoothed["symbol_i"].isin(pair) & smoothed["symbol_j"].isin(pair)]
    rows = rows.sort_values("quantity", ascending=False, kind="stable")  # volatilities first
    paths = rows.groupby(["quantity", "symbol_i", "symbol_j"], sort=False)
    figure, panels = time_panels(list(rows["date"]), len(paths))
    for axes, ((quantity, a, b), path) in zip(panels, paths, strict=True):
        scale = 100 if a == b else 1
        lower, mean, upper = (scale * path[name] for name in ("lower", "mean", "upper"))
        axes.fill_between(path["date"], lower, upper, color=BLUE, alpha=0.25, linewidth=0)
        axes.plot(path["date"], mean, color=BLUE)
        title = f"Daily {quantity} of {a}, %" if a == b else f"Correlation of {a} and {b}"
        axes.set_title(literal(title))
    caption = f"Means given all days, with {BAND[1] - BAND[0]:.0%} credible bands."
    return Drawing("smoothed", figure, caption)


def _surface(
    likelihood: Likelihood, mode: Floats, dimensions: int, size: int
) -> tuple[Floats, Floats]:
    """A grid over the first coordinates, wide enough to reach DEPTH, and the heights on it."""

    def grid(reach: Floats, size: int) -> tuple[Floats, Floats]:
        points = np.tile(mode, (size**dimensions, 1))
        points[:, :dimensions] += reach * list(product(np.linspace(-1, 1, size), repeat=dimensions))
        points = points.reshape(*[size] * dimensions, -1)
        return points, np.apply_along_axis(likelihood.at, -1, points) - likelihood.at(mode)

    reach = np.full(dimensions, 0.01)
    for _ in range(22):  # up to a factor of four in each parameter
        heights = grid(reach, 15)[1]
        short = [heights.take([0, -1], axis).max() > -DEPTH for axis in range(dimensions)]
        reach[short] *= 1.25
    return grid(reach, size)


def _parameters(likelihood: Likelihood, points: Floats) -> Floats:
    """k, n and lam, each in the shape of the grid."""
    values = np.apply_along_axis(lambda x: astuple(likelihood.parameters(x)), -1, points)
    return np.moveaxis(values, -1, 0)
