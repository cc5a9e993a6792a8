"""Which symbols were there, on which days."""

import numpy as np

from rkpipe.arrays import Ints, Mask
from rkpipe.history.panel import Panel
from rkpipe.report.parts import Chart, PageTable, Parts
from rkpipe.report.stored import StoredResults
from rkpipe.report.style import BLUE, LABEL, RED, plain_label, time_panels
from rkpipe.report.tables import Tabular

MAX_LABELS = 70
LIGHT_BLUE = "#9cc8e1"


def presence(results: StoredResults) -> Parts:
    """Yield a chart and a table of each symbol's days, unless all are always there."""
    if not (panel := results.presence):
        return
    present = np.isfinite(panel.values)
    if present.all() and results.study.config.universe == "fixed":
        return
    first = present.argmax(axis=0)
    last = len(present) - 1 - present[::-1].argmax(axis=0)
    order = np.lexsort((-last, first))
    yield _figure(panel, present, order, results.study.config.leave_after)
    rows = [
        [panel.symbols[i], panel.days[a], panel.days[b], f"{days:,}", f"{b + 1 - a - days:,}"]
        for i, (a, b, days) in enumerate(zip(first, last, present.sum(axis=0), strict=True))
    ]
    header = ["symbol", "first day", "last day", "days present", "days absent in between"]
    yield PageTable(Tabular(header, rows), folded="Each symbol's days")


def _figure(panel: Panel, present: Mask, order: Ints, leave_after: int) -> Chart:
    m = len(order)
    days = np.array(panel.days, "datetime64[D]")
    height = 0.16 * m if m <= 30 else min(0.11 * m, 7.7) if m <= MAX_LABELS else 4.5
    figure, (counts, axes) = time_panels(list(days), 2)
    figure.set_figheight(1.9 + height)
    axes.get_gridspec().set_height_ratios([0.9, height + 0.1])  # type: ignore[union-attr]
    counts.plot(days, present.sum(axis=1), color=BLUE, drawstyle="steps-mid", linewidth=0.8)
    counts.set(title="Symbols present", ylim=(0, 1.1 * present.sum(axis=1).max()))
    counts.locator_params(axis="y", integer=True, nbins=4)

    half_day = np.timedelta64(12, "h")
    stays, absences = [], []
    for row, is_present in enumerate(present.T[order]):
        seen = np.flatnonzero(is_present)
        for stay in np.split(seen, np.flatnonzero(np.diff(seen) > leave_after) + 1):
            stays.append((row, days[stay[0]] - half_day, days[stay[-1]] + half_day))
            left = stay[-1] + leave_after < len(days)
            end = stay[-1] if left else len(days)
            absences += [
                (days[t], row) for t in stay[0] + np.flatnonzero(~is_present[stay[0] : end])
            ]
    width = 72 * height / m * (0.7 if m <= MAX_LABELS else 1.2)  # in points
    axes.hlines(*zip(*stays, strict=True), color=LIGHT_BLUE, linewidth=width, capstyle="butt")
    if absences:  # as marks, which stay visible however many days share a pixel
        when, rows = map(np.array, zip(*absences, strict=True))
        mark = {"markersize": max(width, 1), "mew": np.clip(250 / len(days), 0.5, 3)}
        axes.plot(when, rows, "|", color=RED, rasterized=len(rows) > 5000, **mark)
    named = range(m if m <= MAX_LABELS else 0)
    labels = [plain_label(panel.symbols[order[row]], LABEL) for row in named]
    axes.set_yticks(named, labels, fontsize=8.5 if m <= 30 else 7)
    axes.set(ylim=(m - 0.4, -0.6), ylabel="" if labels else f"{m:,} symbols, in order of arrival")
    caption = (
        "Each symbol's presence on the usable days: blue while it is in the study, with a red "
        f"mark for a day of absence. After {leave_after} such days in a row it has left."
    )
    return Chart("presence", figure, caption)
