"""The paper's figures of model UE's posterior."""

from dataclasses import astuple
from itertools import product

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.engine.store import Header
from rkpipe.history.stored import History
from rkpipe.models import LEAVE_AFTER
from rkpipe.models.likelihood import Likelihood
from rkpipe.report.parts import Chart, Parts
from rkpipe.report.style import GREY, INK, one_panel
from rkpipe.stages.fit.parameters import Fitted

DEPTH = 12  # how far below its maximum the log posterior is followed
STEP = 0.005  # of the finite differences
LEVELS = (-8, -4, -2, -0.5)
MAX_SYMBOLS = 120  # the figures cost as much as the fit, which grows with the cube


def posterior_figures(history: History, fit: Header) -> Parts:
    """Yield the charts of the log posterior around its mode."""
    fitted = Fitted.of(fit)
    if fitted.at_edge or fitted.likelihood == "composite":  # then there is no posterior
        return
    if fitted.symbols > MAX_SYMBOLS:
        yield f"The log posterior is drawn for up to {MAX_SYMBOLS} symbols."
        return
    days = list(history.read(0, fit.settings["fit.train_end"]))
    burn_in, constrained = fit.settings["fit.burn_in"], fit.settings["fit.constrained"]
    likelihood = Likelihood(
        days, burn_in, constrained, fit.settings.get("leave_after") or LEAVE_AFTER
    )
    coordinates = {
        "n": fitted.n - likelihood.m - 1,
        "k": fitted.k - likelihood.rank + 1,
        "lambda": fitted.lam / (1 - fitted.lam),
    }
    mode = np.log([coordinates[name] for name in likelihood.names])
    yield posterior_in_n(likelihood, mode)
    if "k" in likelihood.names:
        yield level_sets(likelihood, mode)


def posterior_in_n(likelihood: Likelihood, mode: Floats) -> Chart:
    """Draw the log posterior as a function of n."""
    points, heights = _surface(likelihood, mode, dimensions=1, size=101)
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
    return Chart("posterior_n", figure, caption)


def level_sets(likelihood: Likelihood, mode: Floats) -> Chart:
    """Draw the level sets of the log posterior over k and n."""
    points, heights = _surface(likelihood, mode, dimensions=2, size=41)
    k, n, lam = _parameters(likelihood, points)
    best = likelihood.parameters(mode)
    figure, axes = one_panel()
    if likelihood.constrained:
        lines = axes.contour(k, n, lam, 6, colors=GREY, linestyles="--", linewidths=0.7)
        levels = np.array([level for level in lines.levels if lam[0, -1] < level < lam[-1, -1]])
        right = axes.secondary_yaxis("right")  # labels each line where it leaves the figure
        right.set_yticks(
            np.interp(levels, lam[:, -1], n[:, -1]), [f"{level:.4g}" for level in levels]
        )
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
    return Chart("posterior_kn", figure, caption)


def lambda_histogram(draws: Floats) -> Chart:
    figure, axes = one_panel()
    bins = min(40, int(np.sqrt(len(draws))))
    axes.hist(draws, bins, density=True, color="0.75", edgecolor="white", linewidth=0.4)
    axes.set(xlabel=r"$\lambda$", ylabel="Posterior density")
    axes.locator_params(axis="x", nbins=6)
    caption = (
        f"{len(draws):,} posterior draws of λ, with mean {draws.mean():.4f} and standard "
        f"deviation {draws.std():.2g}."
    )
    return Chart("lambda", figure, caption)


def _surface(
    likelihood: Likelihood, mode: Floats, dimensions: int, size: int
) -> tuple[Floats, Floats]:
    """Return a grid over the first coordinates that reaches DEPTH, and the heights on it."""

    def grid(reach: Floats, size: int) -> tuple[Floats, Floats]:
        points = np.tile(mode, (size**dimensions, 1))
        points[:, :dimensions] += reach * list(product(np.linspace(-1, 1, size), repeat=dimensions))
        points = points.reshape(*[size] * dimensions, -1)
        return points, np.apply_along_axis(likelihood.at, -1, points) - likelihood.at(mode)

    # The reach is that of the normal approximation, up to a factor of four in each parameter.
    heights = grid(np.full(dimensions, 2 * STEP), 5)[1]
    slopes = [np.gradient(heights, STEP, axis=axis) for axis in range(dimensions)]
    centre = (2,) * dimensions
    hessian = [[np.gradient(s, STEP, axis=i)[centre] for i in range(dimensions)] for s in slopes]
    variances = np.abs(np.diag(np.linalg.inv(hessian)))
    return grid(np.fmin(np.sqrt(2 * DEPTH * variances), np.log(4)), size)


def _parameters(likelihood: Likelihood, points: Floats) -> Floats:
    """Return k, n and lam, each in the shape of the grid."""
    values = np.apply_along_axis(lambda x: astuple(likelihood.parameters(x)), -1, points)
    return np.moveaxis(values, -1, 0)
