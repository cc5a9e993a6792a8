"""Data quality: what `clean` removed, and what was left for the kernels."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from rkpipe.engine.store import read_header, read_table
from rkpipe.ingest.intraday.backups import COUNTS
from rkpipe.report.parts import Chart, PageTable, Parts
from rkpipe.report.stored import StoredResults
from rkpipe.report.style import BLUE, time_panels
from rkpipe.report.tables import Tabular, format_number
from rkpipe.stages.kernel import EstimatedDay
from rkpipe.study.records import CleanedDay, SyncedDay

DAYS_AT_ONCE = 250


def quality(results: StoredResults) -> Parts:
    """Yield a chart of each day's figures, and the table of what `clean` removed."""
    series = defaultdict[str, dict[str, float]](dict)
    for path in results.day_files("clean"):
        for title, value in _day_figures(results, path.name):
            series[title][path.stem] = value
    if series:
        yield _figure(series)
    if (counts := _counts(results)) is not None:
        yield PageTable(_cleaning_table(counts, _bandwidths(results)))


def _day_figures(results: StoredResults, name: str) -> Iterator[tuple[str, float]]:
    clean, sync, kernel = (
        read_header(results.study.folder(stage) / name) for stage in ("clean", "sync", "kernel")
    )
    if not clean:
        return
    prices = CleanedDay.of(clean).prices
    yield "Number of cleaned prices", sum(prices.values())
    estimated = EstimatedDay.of(kernel) if kernel else EstimatedDay()
    if sync and sync.inputs["clean"] == clean.fingerprint:
        synced = SyncedDay.of(sync)
        if synced.grid is None and estimated.moved is None:  # or refresh times were not used
            used = [prices.get(symbol, 0) for symbol in synced.symbols]
            yield "Number of refresh times", synced.times
            yield "Cleaned prices kept at refresh times, %", 100 * synced.times / np.mean(used)
    if estimated.bandwidth is not None:
        yield "Bandwidth $H$", estimated.bandwidth
    if estimated.moved is not None:
        yield "Relative distance that regularising moved the correlations", estimated.moved


def _figure(series: dict[str, dict[str, float]]) -> Chart:
    every_day = np.array(list(series["Number of cleaned prices"]), "datetime64[D]")
    figure, panels = time_panels(list(every_day), len(series), 1.15)
    for axes, (title, values) in zip(panels, series.items(), strict=True):
        days = np.array(list(values), "datetime64[D]")
        size = 2.5 if len(days) > 50 else 7
        axes.plot(days, list(values.values()), ".", color=BLUE, markersize=size, clip_on=False)
        axes.set(title=title, ylim=(0, 1.1 * max(values.values()) or 1))
    return Chart("quality", figure, "Each point is a day, with all its symbols together.")


def _counts(results: StoredResults) -> pd.DataFrame | None:
    """Return the counts of rows by symbol and venue, summed over the days."""
    paths = results.day_files("clean", COUNTS)
    sums = []
    for start in range(0, len(paths), DAYS_AT_ONCE):
        tables = [read_table(path) for path in paths[start : start + DAYS_AT_ONCE]]
        rows = pa.concat_tables(tables, promote_options="default").to_pandas()
        columns = ["trades", *rows.filter(regex="^removed_"), "kept"]
        sums.append(rows.fillna({"venue": ""}).groupby(["symbol", "venue"])[columns].sum())
    return pd.concat(sums).groupby(level=[0, 1]).sum().astype(int) if sums else None


def _bandwidths(results: StoredResults) -> dict[str, float]:
    """Return each symbol's median bandwidth."""
    if not (tables := [read_table(p, ["symbol", "h"]) for p in results.day_files("bandwidth")]):
        return {}
    rows = pa.concat_tables(tables).to_pandas(strings_to_categorical=True)
    return dict(rows.groupby("symbol", observed=True)["h"].median())


def _cleaning_table(counts: pd.DataFrame, h: dict[str, float]) -> Tabular:
    rules = [name for name in counts.filter(regex="^removed_") if counts[name].any()]
    counts = counts[["trades", *rules, "kept"]]
    rows = [["all symbols", "", *(f"{count:,}" for count in counts.sum()), ""]]
    for symbol, by_venue in counts.groupby("symbol"):
        venues = by_venue["kept"].sort_values(ascending=False).index.get_level_values("venue")
        totals = (f"{count:,}" for count in by_venue.sum())
        rows.append(
            [symbol, " ".join(venues).strip() or "-", *totals, format_number(h.get(symbol), ".1f")]
        )
    titles = [rule.removeprefix("removed_").replace("_", " ") for rule in rules]
    note = (
        "The rows that were read over all days, then those that each rule removed, and those kept. "
        "A row counts for the first rule that it fails. h is the median bandwidth, in lags."
    )
    return Tabular(["symbol", "venue", "rows", *titles, "kept", "h"], rows, [note], labels=2)
