import datetime as dt
import json
import os
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import rkpipe
from tests.support import DAYS, ROOT, draw_measures, write_daily, write_day

FIT = {"burn_in": 10, "train_end": 20}
FORECAST = {"models": ["ue", "adaptive"], "portfolios": {"all": "equal"}}


def test_the_results_are_the_stored_ones_with_labels(project, monkeypatch):
    Y, r = draw_measures(40, 3)
    Y[:25, 0], Y[:25, :, 0], r[:25, 0] = np.nan, np.nan, np.nan
    write_daily(project, Y, r).configure(universe="changing", fit=FIT, forecast=FORECAST)
    monkeypatch.chdir(project.configure(calendar="24/5").folder)
    results = rkpipe.run("config.yaml")
    monkeypatch.chdir(ROOT)

    symbols = list("ABC")
    days = pd.bdate_range("2007-01-03", periods=41)
    assert results.returns.index.tolist() == days[:40].tolist()
    np.testing.assert_allclose(results.returns[symbols], r)
    np.testing.assert_allclose(results.kernel(days[30]).loc[symbols, symbols], Y[30])
    assert list(results.kernel("2007-01-03")) == ["B", "C"]
    for model in ("ue", "adaptive"):
        expected = rkpipe.forecast(model, covariances=Y, returns=r, **FIT)
        for date, row in ((None, 20), (days[40], 20), (days[30].date(), 10), (str(days[39]), 19)):
            matrix = results.covariance(model, date).loc[symbols, symbols]
            np.testing.assert_allclose(matrix, expected[row], rtol=1e-6)
    assert results.covariance().equals(results.covariance("adaptive"))
    assert list(results.covariance(date=days[21])) == ["B", "C"]
    for name in ("scores", "weights", "risk", "backtest"):
        table, stored = getattr(results, name), project.read(f"forecast/{name}.parquet")
        if "date" in table:
            table["date"] = table["date"].dt.date
        pd.testing.assert_frame_equal(table, stored)
    assert list(results.findings) == list(project.read("findings"))


def test_what_is_not_stored_is_an_error_with_its_remedy(market):
    with pytest.raises(rkpipe.DataError, match=r"no forecasts\. Run `rkpipe run .*config\.yaml`"):
        rkpipe.Results(market.config).covariance()
    write_day(market.folder / "raw", DAYS[8], symbols="AB")
    results = rkpipe.run(market.config, until="kernel")
    kernels = rkpipe.load_covariances(market.out / "kernel")
    assert results.kernel(DAYS[1]).to_numpy().tolist() == kernels.matrices[1].tolist()
    for name in ("returns", "scores", "weights"):
        with pytest.raises(rkpipe.DataError, match=f"has no {name}"):
            getattr(results, name)

    rkpipe.run(market.config)
    mistakes = {
        "model must be one of ue": lambda: results.covariance("har"),
        "no forecast for 2007-06-04": lambda: results.covariance(date=dt.date(2007, 6, 4)),
        "date must be a day": lambda: results.kernel("June"),
        "no matrix of 2007-06-09": lambda: results.kernel("2007-06-09"),
        f"{DAYS[8]} was skipped": lambda: results.kernel(DAYS[8]),
        "Set forecast.portfolios": lambda: results.risk,
    }
    for message, mistake in mistakes.items():
        with pytest.raises(rkpipe.DataError, match=message):
            mistake()


def test_run_raises_where_the_command_would_exit(market):
    for options in ({"until": "kernels"}, {"jobs": 0}):
        with pytest.raises(Exception, match=next(iter(options))):
            rkpipe.run(market.config, **options)
    with pytest.raises(Exception, match="rkpipe init"):
        rkpipe.run(market.folder / "none.yaml")
    with pytest.raises(rkpipe.DataError, match=r"run\.max_age"):
        rkpipe.run(market.configure(run={"max_age": 2}).config)
    assert rkpipe.Results(market.config).covariance().shape == (3, 3)  # the work was done
    shutil.rmtree(market.folder / "raw")
    with pytest.raises(rkpipe.DataError, match="raw"):
        rkpipe.run(market.config)


def test_a_second_call_sees_new_and_changed_files(project, capsys):
    r = draw_measures(41, 2)[1]
    book = project.write("book.csv", "symbol,weight\nA,1\n")
    project.configure(calendar="24/5", fit=FIT, forecast={"portfolios": {"book": "book.csv"}})
    results = rkpipe.run(write_daily(project, r=r[:40]).config)
    assert capsys.readouterr().out == ""

    r[5, 1] = 0.02
    write_daily(project, r=r)
    book.write_text("symbol,weight\nB,1\n")
    rkpipe.run(project.config, quiet=False)
    assert "Risk on 2007-03-01" in capsys.readouterr().out
    np.testing.assert_allclose(results.returns, r)
    assert results.risk["volatility"].iloc[-1] == pytest.approx(results.covariance().B.B ** 0.5)


IN_A_NOTEBOOK = """
import multiprocessing, os, signal, threading
import scipy.linalg, threadpoolctl
import rkpipe.engine.executors

rkpipe.engine.executors.MANY = 2  # so that these few days start a worker process

def surroundings():
    return (
        dict(os.environ),
        os.getcwd(),
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        [pool["num_threads"] for pool in threadpoolctl.threadpool_info()][:2],
        {thread.name for thread in threading.enumerate()},
        multiprocessing.active_children(),
    )

before = surroundings()
results = rkpipe.run("config.yaml", jobs=2)
assert surroundings() == before, (before[2:], surroundings()[2:])
print(results.covariance().to_json())
"""


def test_in_a_jupyter_kernel_with_two_jobs_it_leaves_all_as_it_was(market):
    from jupyter_client import KernelManager

    manager = KernelManager(connection_file=str(market.folder / "kernel.json"))
    manager.kernel_spec.argv = [sys.executable, "-m", "ipykernel", "-f", "{connection_file}"]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(market.folder / "ip")}
    del environment["OPENBLAS_NUM_THREADS"]
    manager.start_kernel(cwd=str(market.folder), env=environment)
    client, messages = manager.client(), []
    try:
        client.start_channels()
        client.wait_for_ready(120)
        reply = client.execute_interactive(IN_A_NOTEBOOK, output_hook=messages.append, timeout=300)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]["evalue"]
    printed = [m["content"]["text"] for m in messages if m["content"].get("name") == "stdout"]
    assert list(json.loads("".join(printed))) == ["A", "B", "C"]
