"""How figures look: sized for a journal's page, with fonts embedded, and legible in grey."""

from collections.abc import Sequence
from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLUMN, PAGE = 3.9, 6.5  # widths in inches
LABEL = 24  # characters of a name beside an axis
INK, GREY, BLUE, RED = "black", "0.55", "#0072b2", "#d55e00"
LINES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dashes}
    for colour, dashes in (
        (BLUE, "-"),
        (RED, "--"),
        (INK, "-."),
        ("#009e73", ":"),
        ("#cc79a7", (0, (6, 1))),
        ("#e69f00", (0, (3, 1, 1, 1, 1, 1))),
    )
]
STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.01,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-8, 9),
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,
    "figure.dpi": 200,
}


def one_panel(width: float = COLUMN, height: float = 2.9) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots()


def time_panels(days: Sequence[Any], count: int, height: float = 1.6) -> tuple[Figure, list[Axes]]:
    """Return a figure with panels above one another, on one axis of dates."""
    figure = Figure(figsize=(PAGE, 0.6 + height * count), layout="constrained")
    panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    first, last = dates.date2num([min(days), max(days)])
    axis = panels[-1].xaxis
    few = last - first < 8
    axis.set_major_locator(
        locator := dates.DayLocator() if few else dates.AutoDateLocator(maxticks=9)
    )
    axis.set_major_formatter(
        dates.DateFormatter("%Y-%m-%d") if few else dates.ConciseDateFormatter(locator)
    )
    margin = max(0.5, (last - first) / 100)
    panels[-1].set_xlim(first - margin, last + margin)
    return figure, panels


def as_percent(value: float, _position: object) -> str:
    """Format a tick's label as a percentage."""
    return f"{round(100 * value, 6) + 0:g}%".replace("-", "\N{MINUS SIGN}")


def plain_label(text: str, length: int = 100) -> str:
    """Shorten a label, and keep Matplotlib from reading its dollar signs as mathematics."""
    return (text if len(text) <= length else f"{text[: length - 1]}…").replace("$", r"\$")
