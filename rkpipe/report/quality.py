"""Data quality: what `clean` removed, and what was left for the kernels."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from rkpipe.engine.store import read_header, read_table
from rkpipe.ingest.intraday.backups import COUNTS
from rkpipe.report.parts import Drawing, Parts, Sheet
from rkpipe.report.stored import Results
from rkpipe.report.style import BLUE, time_panels
from rkpipe.report.tables import Table, number
from rkpipe.stages.kernel import EstimatedDay
from rkpipe.study.records import CleanedDay, SyncedDay

DAYS_AT_ONCE = 250


def quality(results: Results) -> Parts:
    series = defaultdict[str, dict[str, float]](dict)
    for path in results.day_files("clean"):
        for title, value in _day_figures(results, path.name):
            series[title][path.stem] = value
    if series:
        yield _figure(series)
    if (counts := _counts(results)) is not None:
        yield Sheet(_cleaning_table(counts, _bandwidths(results)))


def _day_figures(results: Results, name: str) -> Iterator[tuple[str, float]]:
    clean, sync, kernel = (
        read_header(results.study.folder(stage) / name) for stage in ("clean", "sync", "kernel")
    )
    if not clean:
        return
    prices = CleanedDay.of(clean).prices
    yield "Cleaned prices", sum(prices.values())
    estimated = EstimatedDay.of(kernel) if kernel else EstimatedDay()
    if sync and sync.inputs["clean"] == clean.fingerprint:
        synced = SyncedDay.of(sync)
        if synced.grid is None and estimated.moved is None:  # or refresh times were not used
            used = [prices.get(symbol, 0) for symbol in synced.symbols]
            yield "Refresh times", synced.times
            yield "Cleaned prices kept at refresh times, %", 100 * synced.times / np.mean(used)
    if estimated.bandwidth is not None:
        yield "Bandwidth $H$", estimated.bandwidth
    if estimated.moved is not None:
        yield "Relative distance that regularising moved the correlations", estimated.moved


def _figure(series: dict[str, dict[str, float]]) -> Drawing:
    every_day = np.array(list(series["Cleaned prices"]), "datetime64[D]")
    figure, panels = time_panels(list(every_day), len(series), 1.15)
    for axes, (title, values) in zip(panels, series.items(), strict=True):
        days = np.array(list(values), "datetime64[D]")
        size = 2.5 if len(days) > 50 else 7
        axes.plot(days, list(values.values()), ".", color=BLUE, markersize=size, clip_on=False)
        axes.set(title=title, ylim=(0, 1.1 * max(values.values()) or 1))
    return Drawing("quality", figure, "One point a day.")


def _counts(results: Results) -> pd.DataFrame | None:
    """Summed over the days, by symbol and venue."""
    paths, sums = results.day_files("clean", COUNTS), []
    for start in range(0, len(paths), DAYS_AT_ONCE):
        tables = [read_table(path) for path in paths[start : start + DAYS_AT_ONCE]]
        rows = pa.concat_tables(tables, promote_options="default").to_pandas()
        columns = ["trades", *rows.filter(regex="^removed_"), "kept"]
        sums.append(rows.fillna({"venue": ""}).groupby(["symbol", "venue"])[columns].sum())
    return pd.concat(sums).groupby(level=[0, 1]).sum().astype(int) if sums else None


def _bandwidths(results: Results) -> dict[str, float]:
    """Each symbol's median."""
    if not (tables := [read_table(p, ["symbol", "h"]) for p in results.day_files("bandwidth")]):
        return {}
    rows = pa.concat_tables(tables).to_pandas(strings_to_categorical=True)
    return dict(rows.groupby("symbol", observed=True)["h"].median())


def _cleaning_table(counts: pd.DataFrame, h: dict[str, float]) -> Table:
    rules = [name for name in counts.filter(regex="^removed_") if counts[name].any()]
    counts = counts[["trades", *rules, "kept"]]
    rows = [["all symbols", "", *(f"{count:,}" for count in counts.sum()), ""]]
    for symbol, own in counts.groupby("symbol"):
        venues = own["kept"].sort_values(ascending=False).index.get_level_values("venue")
        totals = (f"{count:,}" for count in own.sum())
        rows.append(
            [symbol, " ".join(venues).strip() or "-", *totals, number(h.get(symbol), ".1f")]
        )
    titles = [rule.removeprefix("removed_").replace("_", " ") for rule in rules]
    note = (
        "The rows that were read over all days, and those removed by each rule that removed any; "
        "a row counts for the first rule that it fails. h is the symbol's median bandwidth."
    )
    return Table(["symbol", "venue", "rows", *titles, "kept", "h"], rows, [note], labels=2)
