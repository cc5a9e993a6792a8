"""What a careful user would write, from WRDS monthly files to kernels, in pandas or in Polars.

These share no code with rkpipe, so that their agreement means something. They know the layout,
the venue and the hours in advance, check nothing, and keep only the kernels.
"""

import math
import sys
from bisect import bisect_right

import numpy as np

from rkpipe.arrays import Floats, Ints

OPEN, CLOSE = 34_200, 57_600
COLUMNS = ["SYMBOL", "DATE", "TIME", "PRICE", "CORR", "COND", "EX"]
REGULAR = ["", "@", "E", "F"]
Cleaned = list[tuple[Ints, Floats]]  # seconds and prices, by symbol


def clean_with_pandas(path: str) -> Cleaned:
    import pandas as pd

    kinds = dict.fromkeys(["SYMBOL", "TIME", "COND", "EX"], "category")
    rows = pd.read_csv(path, usecols=COLUMNS, dtype=kinds, keep_default_na=False)
    rows = rows[(rows.EX == "N") & (rows.PRICE > 0) & (rows.CORR == 0) & rows.COND.isin(REGULAR)]
    seconds = pd.to_timedelta(rows.TIME.cat.categories).total_seconds().to_numpy(int)
    rows = rows.assign(second=seconds[rows.TIME.cat.codes]).query("@OPEN <= second <= @CLOSE")
    medians = rows.groupby(["SYMBOL", "second"], observed=True).PRICE.median()
    return [
        (prices.index.get_level_values(1).to_numpy(), prices.to_numpy())
        for _, prices in medians.groupby(level=0, observed=True)
    ]


def clean_with_polars(path: str) -> Cleaned:
    import polars as pl

    column = pl.col
    good = (
        (column("PRICE") > 0) & (column("CORR") == 0) & column("COND").fill_null("").is_in(REGULAR)
    )
    time = column("TIME").str
    hour, minute, second = (
        part.cast(pl.Int32) for part in (time.head(-6), time.slice(-5, 2), time.tail(2))
    )
    kinds = {"SYMBOL": pl.Categorical, "COND": pl.String, "PRICE": pl.Float64}
    medians = (
        pl.scan_csv(path, schema_overrides=kinds)
        .filter((column("EX") == "N") & good)
        .select("SYMBOL", "PRICE", second=3600 * hour + 60 * minute + second)
        .filter(column("second").is_between(OPEN, CLOSE))
        .group_by("SYMBOL", "second")
        .agg(column("PRICE").median())
        .collect(engine="streaming")
    )
    by_symbol = medians.partition_by("SYMBOL", as_dict=True)
    parts = [by_symbol[symbol].sort("second") for symbol in sorted(by_symbol)]
    return [(part["second"].to_numpy(), part["PRICE"].to_numpy()) for part in parts]


def bandwidth(seconds: Ints, x: Floats) -> float:
    q = max(1, len(x) // 195)
    omega2 = np.mean([np.mean(np.diff(x[offset::q]) ** 2) / 2 for offset in range(q)])
    grid = [*range(OPEN, CLOSE, 1200), CLOSE]
    iv = np.sum(np.diff(x[np.maximum(np.searchsorted(seconds, grid, "right") - 1, 0)]) ** 2)
    return 0.97 * (omega2 / iv) ** 0.4 * len(x) ** 0.6


def kernel(cleaned: Cleaned) -> Floats:
    times = [seconds.tolist() for seconds, _ in cleaned]
    refresh, last = [max(t[0] for t in times)], min(t[-1] for t in times)
    while refresh[-1] < last:
        refresh.append(max(t[bisect_right(t, refresh[-1])] for t in times))
    x = np.log([prices[np.searchsorted(t, refresh, "right") - 1] for t, prices in cleaned]).T
    r = np.diff([x[:2].mean(axis=0), *x[2:-2], x[-2:].mean(axis=0)], axis=0)
    H = math.ceil(np.mean([bandwidth(t, np.log(prices)) for t, prices in cleaned]))
    total = r.T @ r
    for lag in range(1, H):
        u, gamma = lag / H, r[lag:].T @ r[:-lag]
        total += (1 - 6 * u**2 + 6 * u**3 if u <= 0.5 else 2 * (1 - u) ** 3) * (gamma + gamma.T)
    return total


if __name__ == "__main__":
    library, output, *paths = sys.argv[1:]
    clean = {"pandas": clean_with_pandas, "polars": clean_with_polars}[library]
    np.save(output, [kernel(clean(path)) for path in paths])
