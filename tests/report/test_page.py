import re

import pandas as pd
import pytest

from tests.support import draw_measures, write_daily, write_market

FIGURES = [
    "correlation",
    "lambda",
    "losses",
    "next",
    "posterior_kn",
    "posterior_n",
    "quality",
    "smoothed",
]


def page(project):
    return (project.out / "report/index.html").read_text("utf-8")


def figures(project):
    return sorted(path.stem for path in project.out.glob("report/*.pdf"))


def test_a_full_report_is_self_contained_escaped_and_labelled(project):
    write_market(project.folder / "raw", days=12, symbols=["<b>&", "$\\x{$", "C"])
    project.configure(
        input={"trades": "raw"},
        simulated=True,
        fit={"burn_in": 2, "train_end": 9, "draws": 400, "paths": 20},
        forecast={"models": ["ue", "ewma"]},
        report={"published": {"ue": {"pllh": 96781}}},
    )("run")
    assert project("report").stdout.strip().endswith("index.html")
    html, folder = page(project), project.out / "report"
    assert figures(project) == FIGURES
    assert [link[:14] for link in re.findall(r'(?:src|href)="(.*?)"', html)] == [
        "data:image/png"
    ] * 8
    assert "&lt;b&gt;&amp;" in html
    assert "<b>" not in html
    for path in folder.iterdir():
        if path.suffix != ".pdf":
            assert b"simulated" in path.read_bytes().lower(), path
    assert "96781" in (folder / "scores.tex").read_text()
    found, stored = pd.read_csv(folder / "scores.csv"), project.read("forecast/scores.parquet")
    assert found.qlike.tolist() == pytest.approx(stored.qlike.tolist(), rel=1e-12)


def test_it_shows_whatever_exists(market):
    assert "rkpipe run" in market("report", status=1).stderr
    market.configure(fit={})("run", status=1)  # too few days for more than the kernels
    assert "warning" not in market("report").stderr
    assert figures(market) == ["quality"]
    assert "Scores" not in page(market)
    assert "out of date" in market("report", "--set", "clean.resolution=2s").stderr
    assert "Out of date" in page(market)


def test_figures_that_no_longer_apply_are_removed_and_others_kept(project):
    write_daily(project, *draw_measures(104, 2))("run")
    project("report")
    assert "posterior_kn" in figures(project)
    project.write("out/report/mine.pdf", "")
    write_daily(project, r=draw_measures(104, 2)[1])("run")
    project("report")
    assert "posterior_kn" not in figures(project)
    assert "mine" in figures(project)


def test_an_unknown_pair_is_a_config_error(market):
    market("run")
    assert "report.pair: X" in market("report", "--set", "report.pair=A,X", status=2).stderr
