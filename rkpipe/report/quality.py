"""Data quality: what `clean` removed, and what was left for the kernels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rkpipe.report.results import Results
from rkpipe.report.style import BLUE, Drawing, time_panels
from rkpipe.report.tables import Table
from rkpipe.stages.clean.cleaned import CleanedDay
from rkpipe.stages.clean.joining import RULES
from rkpipe.stages.kernel import EstimatedDay
from rkpipe.stages.sync import SyncedDay


def cleaning_table(counts: pd.DataFrame, bandwidths: pd.DataFrame | None) -> Table:
    columns = ["trades", *(f"removed_{rule}" for rule in RULES), "kept"]
    by_symbol = counts.groupby("symbol")
    venues = by_symbol["venue"].agg(lambda own: " ".join(own.value_counts().index) or "-")
    h = {} if bandwidths is None else bandwidths.groupby("symbol")["h"].median().dropna()
    rows = [
        [
            symbol,
            venues[symbol],
            *(f"{count:,}" for count in totals),
            f"{h[symbol]:.1f}" if symbol in h else "-",
        ]
        for symbol, totals in by_symbol[columns].sum().iterrows()
    ]
    rows.append(["all symbols", "", *(f"{count:,}" for count in counts[columns].sum()), ""])
    rules = [rule.replace("_", " ") for rule in RULES]
    note = (
        "Trades removed by each rule, over all days; a trade counts for the first rule that it "
        "fails. h is the symbol's median bandwidth."
    )
    return Table(["symbol", "venue", "trades", *rules, "kept", "h"], rows, [note])


def quality_figures(results: Results) -> Iterator[Drawing]:
    clean, sync, kernel = (results.days[stage] for stage in ("clean", "sync", "kernel"))
    if not clean:
        return

    def kernel_fact(name: str) -> dict[str, float]:
        values = {day: getattr(EstimatedDay.of(own), name) for day, own in kernel.items()}
        return {day: value for day, value in values.items() if value is not None}

    def kept(day: str) -> float:
        prices = [
            CleanedDay.of(clean[day]).prices.get(s, 0) for s in SyncedDay.of(sync[day]).symbols
        ]
        return 100 * SyncedDay.of(sync[day]).times * len(prices) / sum(prices)

    moved = kernel_fact("moved")
    refreshed = [
        day
        for day, own in sync.items()
        if day in clean and own.inputs["clean"] == clean[day].fingerprint
        if own.settings["sync.grid"] is None and day not in moved  # or they were not used
    ]
    series: dict[str, dict[str, Any]] = {
        "Cleaned prices": {
            day: sum(CleanedDay.of(own).prices.values()) for day, own in clean.items()
        },
        "Refresh times": {day: SyncedDay.of(sync[day]).times for day in refreshed},
        "Cleaned prices kept at refresh times, %": {day: kept(day) for day in refreshed},
        "Bandwidth $H$": kernel_fact("bandwidth"),
        "Relative distance that regularising moved the correlations": moved,
    }
    series = {title: values for title, values in series.items() if values}
    figure, panels = time_panels(list(np.array(list(clean), "datetime64[D]")), len(series), 1.25)
    for axes, (title, values) in zip(panels, series.items(), strict=True):
        days = np.array(list(values), "datetime64[D]")
        size = 2.5 if len(days) > 50 else 7
        axes.plot(days, list(values.values()), ".", color=BLUE, markersize=size, clip_on=False)
        axes.set(title=title, ylim=(0, 1.1 * max(values.values()) or 1))
    yield Drawing("quality", figure, "One point a day.")
