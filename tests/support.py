"""Running the command line, and making small inputs."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from click.testing import CliRunner
from scipy.stats import wishart

from rkpipe.cli import cli

ROOT = Path(__file__).parent.parent
HEADER = "SYMBOL,DATE,TIME,PRICE,SIZE,G127,CORR,COND,EX"
HISTORICAL = {"_files", "_states", "issued"}
DAYS = [f"{day:%Y-%m-%d}" for day in pd.bdate_range("2007-06-04", "2007-06-29")]


def rkpipe(*arguments, status=0):
    """Runs in this process. A traceback fails the test; `status=None` accepts any exit status."""
    result = CliRunner().invoke(cli, [str(word) for word in arguments], catch_exceptions=False)
    assert status in (None, result.exit_code), result.output
    return result


class Project:
    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.config, self.out = folder, folder / "config.yaml", folder / "out"
        self.settings = {}

    def configure(self, **settings):
        self.settings |= settings
        self.config.write_text(json.dumps(self.settings))
        return self

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def __call__(self, command, *options, status=0):
        return rkpipe(command, self.config, *options, status=status)

    def start(self, *options, **arguments):
        """`run` as a real process."""
        command = [sys.executable, "-m", "rkpipe", "run", self.config, *options]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, text=True, **pipes, **arguments)

    def run_on(self, content, *, until="clean", name="trades.csv", status=0, input=(), **settings):
        """Runs on one file; a list of rows gets the monthly header."""
        self.write(
            name, "\n".join([HEADER, *content, ""]) if isinstance(content, list) else content
        )
        self.configure(input={"trades": name, **dict(input)}, **settings)
        return self("run", "--until", until, status=status)

    def read(self, artifact):
        return pd.read_parquet(self.out / artifact)

    def prices(self):
        """The cleaned rows as (symbol, local time, price)."""
        table = self.read("clean")
        times = table.time.dt.tz_localize(None).map(str)
        return list(zip(table.symbol, times, table.price, strict=True))

    def artifacts(self):
        """The results, without what depends on how the study came about."""
        paths = (path.relative_to(self.out) for path in self.out.rglob("*.parquet"))
        return sorted(str(path) for path in paths if not HISTORICAL & set(path.parts))

    def modified(self):
        return {name: (self.out / name).stat().st_mtime_ns for name in self.artifacts()}


def assert_same_artifacts(first, second):
    assert first.artifacts() == second.artifacts()
    for name in first.artifacts():
        pd.testing.assert_frame_equal(first.read(name), second.read(name), check_exact=True)


def code_blocks(page, language):
    """The fenced examples in a page of the docs."""
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def recipe(name):
    """The `input` section of docs/inputs.md whose first line is the comment `name`."""
    (block,) = [b for b in code_blocks("docs/inputs.md", "yaml") if b.startswith(f"# {name}")]
    return yaml.safe_load(block)["input"]


def trade(symbol="A", time="10:00:00", price=10, date="20070620", corr=0, cond="", ex="N"):
    return f"{symbol},{date},{time},{price},100,0,{corr},{cond},{ex}"


def clock(second):
    return f"{second // 3600}:{second // 60 % 60:02}:{second % 60:02}"


def random_day(date, symbols=("A", "B", "C"), trades=120, seed=0, start=34_200, end=57_600):
    """Rows of correlated random walks."""
    rng = np.random.default_rng([seed, int(date.replace("-", ""))])
    common, rows = rng.normal(0, 5e-5, 86_400).cumsum(), []
    for symbol in symbols:
        seconds = np.sort(rng.integers(start, end, trades))
        prices = 50 * np.exp(common[seconds] + rng.normal(0, 1e-3, trades).cumsum())
        rows += [
            trade(symbol, clock(second), f"{price:.3f}", date.replace("-", ""))
            for second, price in zip(seconds, prices, strict=True)
        ]
    return rows


def write_day(folder, date, **options):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{date}.csv").write_text("\n".join([HEADER, *random_day(date, **options), ""]))


def write_market(folder, days, **options):
    for date in DAYS[:days]:
        write_day(folder, date, **options)


def draw_measures(days, m, k=20, seed=0):
    """Covariances and returns around a level that wanders; a whole k below m gives rank k."""
    rng = np.random.default_rng(seed)
    scales = 0.01 * np.exp(rng.normal(0, 0.08, (days, m)).cumsum(axis=0))
    root = np.linalg.cholesky(0.6 * np.eye(m) + 0.4)
    draws = rng.standard_normal((days, k + 1, m)) @ root.T * scales[:, None]
    return draws[:, 1:].transpose(0, 2, 1) @ draws[:, 1:] / k, draws[:, 0]


def draw_from_predictive(days, m, k, n, seed=0):
    """Model UE, a day at a time, because a long path of the state itself becomes singular."""
    rng, lam = np.random.default_rng(seed), 1 / (1 + k / (n - m - 1))
    sigma, Y = np.eye(m) / (1 - lam), []
    for _ in range(days):
        X = wishart.rvs(n, np.linalg.inv(k * lam * sigma), random_state=rng)
        scale = np.linalg.inv(k * np.atleast_2d(X))
        if k > m - 1:
            Y.append(np.atleast_2d(wishart.rvs(k, scale, random_state=rng)))
        else:
            z = rng.standard_normal((k, m)) @ np.linalg.cholesky(scale).T
            Y.append(z.T @ z)
        sigma = lam * sigma + Y[-1]
    return np.array(Y)


def write_daily(project, Y=None, r=None, symbols="ABCDEFGH"):
    """Writes covariances.csv and returns.csv, and makes them the input."""
    m = (r if Y is None else Y).shape[1]
    dates = pd.bdate_range("2007-01-03", periods=len(r if Y is None else Y), name="date")
    tables = {}
    if Y is not None:
        pairs = zip(*np.tril_indices(m), strict=True)
        tables["covariances"] = {f"{symbols[i]}_{symbols[j]}": Y[:, i, j] for i, j in pairs}
    if r is not None:
        tables["returns"] = dict(zip(symbols, r.T, strict=False))
    for kind, columns in tables.items():
        pd.DataFrame(columns, dates).to_csv(project.folder / f"{kind}.csv")
    return project.configure(input={kind: f"{kind}.csv" for kind in tables})
