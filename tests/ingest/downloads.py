"""A table of daily closes as a download of any kind, and the history that a study makes of it."""

import shutil

import numpy as np
import pandas as pd

from rkpipe.config.file import load_config
from rkpipe.history.stored import History
from rkpipe.study.study import Study
from tests.support import Project

KINDS = ("trades", "bars", "prices", "returns", "covariances")
OF_PRICES = KINDS[:3]
DAYS = [f"{day:%Y-%m-%d}" for day in pd.bdate_range("2007-09-04", "2007-11-20")]
STEPS = np.random.default_rng(0).normal(0, 0.01, (len(DAYS), 3))
CLOSES = pd.DataFrame(50 * np.exp(STEPS.cumsum(axis=0)), pd.Index(DAYS, name="date"), list("ABC"))
TIMES = [f"{time:%H:%M:%S}" for time in pd.date_range("09:30", "15:30", freq="30min")]


def configure(project, kind, **settings):
    key = {"bars": "trades", "prices": "returns"}.get(kind, kind)
    more = {"bars": {"bars": "start"}, "prices": {"returns_are": "prices"}}.get(kind, {})
    span = {"span": "close_to_close"} if kind in OF_PRICES else {}
    fit = {"burn_in": 2, "train_end": 3}
    usual = {"universe": "changing", "fit": fit, "forecast": span, "sync": {"max_gap": 2}}
    return project.configure(input={key: "raw", **more}, **usual | settings)


def cells(kind, closes):
    """Return the table that a download shows. That of covariances has a column for each pair."""
    if kind in OF_PRICES:
        return closes
    if kind == "returns":
        return np.log(closes / 50)
    pairs = {
        f"{a}_{b}": 0 * (closes[a] + closes[b]) + 1e-5 for a in closes for b in closes if a < b
    }
    return pd.DataFrame({f"{a}_{a}": closes[a] * 2e-6 for a in closes} | pairs)


def text(kind, table):
    if kind not in ("trades", "bars"):
        return table.to_csv()
    lines = ["symbol,time,price" if kind == "trades" else "symbol,time,open,close"]
    for (day, symbol), close in table.stack().dropna().items():
        path = np.random.default_rng([DAYS.index(day), ord(symbol)]).normal(0, 2e-3, 14).cumsum()
        prices = close * np.exp(path - path[-1])
        for i, time in enumerate(TIMES):
            opening = f"{prices[i]:.17g}," if kind == "bars" else ""
            lines.append(f"{symbol},{day} {time},{opening}{prices[i + 1]:.17g}")
    return "\n".join([*lines, ""])


def download(project, kind, closes, name="recent.csv"):
    return project.write(f"raw/{name}", text(kind, cells(kind, closes)))


def history(project):
    return History.stored(Study(load_config(project.config, ()), project.config, ""))


def assert_same_history(first, second):
    ours, theirs = history(first), history(second)
    assert ours.days == theirs.days
    for one, other in zip(ours.read(), theirs.read(), strict=True):
        assert one.symbols == other.symbols
        np.testing.assert_allclose(one.returns, other.returns, atol=1e-12)
        if other.covariance is not None:
            np.testing.assert_allclose(one.covariance, other.covariance, atol=1e-14)


def night(project, kind, closes, *options, name="recent.csv", status=0):
    download(project, kind, closes, name)
    return run(project, *options, status=status)


def run(project, *options, status=0):
    return project("run", "--until", "fit", "--quiet", *options, status=status).stderr


def started(project, kind):
    """Two nights of a window of eight days, so that the first day rests on an earlier version."""
    night(configure(project, kind), kind, CLOSES[:8])
    assert night(project, kind, CLOSES[1:9]) == ""
    return project


def assert_history_of(project, kind, closes):
    fresh = configure(Project(project.folder / "fresh"), kind)
    shutil.rmtree(fresh.out, ignore_errors=True)
    night(fresh, kind, closes)
    assert_same_history(project, fresh)


def readings(project):
    return sorted(p for p in project.out.rglob("_files/**/*.parquet") if len(p.stem) == 16)
