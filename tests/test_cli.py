import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.support import ROOT, draw_measures, rkpipe, write_daily


def test_bad_usage_and_a_bad_config_exit_2(market):
    assert "No such file" in rkpipe("run", market.folder / "absent.yaml", status=2).stderr
    assert "did you mean burn_in" in market("run", "--set", "fit.burnin=3", status=2).stderr
    assert "--until" in market("run", "--until", "kernal", status=2).stderr
    assert not market.out.exists()


def test_help_loads_no_numerical_package():
    script = "import sys, rkpipe.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "pyarrow", "pydantic"} & set(loaded)


def test_init_names_a_folder_so_that_new_files_are_found(market, monkeypatch):
    monkeypatch.chdir(market.folder)
    result = rkpipe("init", "raw")
    assert "3 symbols (A, B, C) on 8 days" in result.stderr
    assert "trades: raw\n" in result.stdout
    assert "trades: raw/*.csv\n" in rkpipe("init", *Path().glob("raw/*")).stdout
    assert f"{market.folder}/raw/*.csv" in rkpipe("init", *market.folder.glob("raw/*")).stdout


@pytest.mark.parametrize("keys", [["DATE"], ["SYMBOL"], ["DATE", "SIZE", "SYMBOL"]])
def test_init_takes_from_partitioned_folders_what_their_files_lack(market, keys):
    market("clean")
    expected, rows = market.prices(), pd.concat(map(pd.read_csv, market.folder.glob("raw/*")))
    rows.to_parquet(market.folder / "lake", partition_cols=keys)
    market.write("config.yaml", rkpipe("init", market.folder / "lake").stdout)
    market("clean")
    assert market.prices() == expected


def test_init_tells_covariances_from_returns(project):
    write_daily(project, *draw_measures(30, 2))
    project.write("config.yaml", rkpipe("init", *project.folder.glob("*.csv")).stdout)
    project("run")
    assert project.read("forecast/scores.parquet")[["mvp", "qlike"]].notna().all(axis=None)


def test_make_paper_without_taq_says_what_to_download(tmp_path):
    done = subprocess.run(["make", "paper", f"TAQ={tmp_path}"], cwd=ROOT, capture_output=True)
    assert done.returncode
    assert b"WRDS" in done.stderr
