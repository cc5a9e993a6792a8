import re

import numpy as np
import pandas as pd

from rkpipe import load_covariances
from rkpipe.simulate.market import draw_days
from tests.support import Project, rkpipe


def test_kernels_track_the_truth_and_every_rule_has_work(tmp_path):
    rkpipe("simulate", tmp_path, "--symbols", 4, "--days", 30, "--trades", 8000)
    project = Project(tmp_path)
    project("run", "--until", "kernel")
    found = load_covariances(project.out / "kernel").matrices
    truth = load_covariances(tmp_path / "truth.parquet").matrices
    errors = np.linalg.norm(found - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
    assert errors.mean() < 0.2
    assert np.linalg.norm((found - truth).mean(axis=0)) < 0.06 * np.linalg.norm(truth.mean(axis=0))
    removed = project.read("clean/_counts").filter(like="removed").drop(columns="removed_outlier")
    assert (removed.sum() > 0).all()


def test_the_seed_alone_decides_the_files(tmp_path):
    def files(name, *options):
        rkpipe("simulate", tmp_path / name, "--days", 3, "--trades", 50, *options)
        return [path.read_bytes() for path in sorted((tmp_path / name).glob("trades/*"))]

    assert files("a", "--jobs", 1) == files("b", "--jobs", 3) != files("c", "--seed", 1)


def test_a_folder_with_other_files_is_left_alone(market):
    assert "holds other files" in rkpipe("simulate", market.folder, status=2).stderr


def test_nights_have_the_covariance_that_the_truth_states():
    days = list(draw_days(3, 6000, np.random.default_rng(0)))
    closes = [
        day.opening
        + day.exposure @ day.factor_moves
        + np.sqrt(day.specific_variance) * day.specific_moves
        for day in days
    ]
    roots = np.linalg.cholesky([day.close_to_close for day in days[1:]])
    whitened = np.linalg.solve(roots, np.diff(closes, axis=0)[..., None])[..., 0]
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(3), atol=0.06)  # 3 standard errors


def test_events_are_in_the_trades_as_they_are_listed(tmp_path):
    options = ["--listings", 1, "--halts", 2, "--exits", 1, "--splits", 1]
    rkpipe("simulate", tmp_path, "--symbols", 5, "--days", 20, "--trades", 400, *options)
    project = Project(tmp_path)
    said = project("run", "--set", "forecast={span: close_to_close}", "--until", "fit").stderr
    prices = project.read("clean").assign(date=lambda own: own.time.dt.strftime("%Y-%m-%d"))
    kernels = project.read("kernel").astype({"date": str})
    events = pd.read_csv(tmp_path / "events.csv")
    assert events.event.value_counts().to_dict() == {"halt": 2, "listing": 1, "exit": 1, "split": 1}
    for date, symbol, event in events.itertuples(index=False):
        own = prices[prices.symbol == symbol]
        if event == "listing":
            assert own.date.min() == date
        elif event == "exit":
            assert own.date.max() == prices.date[prices.date < date].max()
        elif event == "halt":
            assert own.time[own.date == date].max().hour < 13
            assert symbol not in set(kernels.symbol_i[kernels.date == date])
        else:
            assert re.search(f"{date}: {symbol} opens .* split", said)
