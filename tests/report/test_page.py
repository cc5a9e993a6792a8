import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.support import DAYS, ROOT, draw_measures, write_daily, write_day, write_market

FIT = {"burn_in": 10, "train_end": 20}
PAPER = ["correlation", "lambda", "posterior_kn", "posterior_n"]


def figures(project):
    return sorted(path.stem for path in project.out.glob("report/*.pdf"))


def test_a_full_report_is_self_contained_escaped_and_labelled(project, monkeypatch):
    # Laying out the figures would take half of the time.
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)
    write_market(project.folder / "raw", days=12, symbols=["<b>&", "$\\x{$", "=C"])
    project.configure(
        input={"trades": "raw"},
        simulated=True,
        universe="changing",
        fit={"burn_in": 2, "train_end": 9, "draws": 400, "paths": 20},
        forecast={"models": ["ue", "ewma"], "portfolios": {"@<b>$\\y{$": "equal"}},
        report={"published": {"ue": {"pllh": 96781}}},
    )("run")
    assert project("report").stdout.strip().endswith("index.html")
    folder = project.out / "report"
    html = (folder / "index.html").read_text("utf-8")
    others = ["breaches", "losses", "next", "presence", "quality", "shares", "smoothed"]
    assert figures(project) == sorted(PAPER + others)
    assert [link[:14] for link in re.findall(r'src="(.*?)"', html)] == ["data:image/png"] * 11
    anchors = re.findall(r'<section id="(\w+)"', html)
    assert re.findall(r'href="#?(.*?)"', html)[-len(anchors) :] == anchors
    assert anchors[:4] + anchors[-2:] == ["risk", "changes", "problems", "scores", "paper", "files"]
    assert "&lt;b&gt;&amp;" in html
    assert "<b>" not in html
    for path in folder.glob("[!.]*"):
        if path.suffix != ".pdf":
            assert b"simulated" in path.read_bytes().lower(), path
    assert "96781" in (folder / "scores.tex").read_text()
    assert "from open to close" in (folder / "scores.tex").read_text()
    found, stored = pd.read_csv(folder / "scores.csv"), project.read("forecast/scores.parquet")
    assert found.qlike.tolist() == pytest.approx(stored.qlike.tolist(), rel=1e-12)
    shares = pd.read_csv(folder / "shares.csv")
    assert {*shares.symbol, *shares.portfolio} == {"<b>&", "$\\x{$", "'=C", "'@<b>$\\y{$"}


def test_the_morning_after_a_crash_an_absence_and_a_listing(project, report, drawn):
    Y, r = draw_measures(60, 4)
    r[-1], r[40] = -0.2, -0.1
    for days, symbol in ((slice(59), 3), (59, 1), (30, 0)):
        Y[days, symbol], Y[days, :, symbol], r[days, symbol] = np.nan, np.nan, np.nan
    forecast = {"models": ["ue", "combined"], "portfolios": {"all": "equal"}}
    project.configure(universe="changing", calendar="24/5", fit=FIT, forecast=forecast)
    write_daily(project, Y[:-1], r[:-1])("run")
    issued = project.read("forecast/next.parquet")
    write_daily(project, Y, r)("run")
    page = report()

    risk = project.read("forecast/risk.parquet").query("model == 'combined'")
    last, tomorrow = risk.iloc[-2], risk.iloc[-1]
    assert "Forecast for Wednesday 28 March 2007: A, B, C, D" in page["top"]
    assert "breached: all (99%) on 2007-03-27" in page["top"]
    volatility = f"{tomorrow.volatility:.2%} {tomorrow.volatility * 261**0.5:.1%}"  # weekdays
    assert f"all combined {volatility} 99% {tomorrow['var']:.2%} {tomorrow.es:.2%} " in page["risk"]
    assert "For 2007-03-28, from open to close" in page["risk"]
    assert f"{last['var']:.2%} yes {tomorrow['var']:.2%}" in page["changes"]
    own = "model == 'combined' and symbol_i == symbol_j == 'C'"
    old, new = (
        t.query(own)["cov"].item() ** 0.5 for t in (issued, project.read("forecast/next.parquet"))
    )
    assert f"C {old:.2%} {new:.2%} {new / old - 1:+.1%}" in page["changes"]
    assert "1 symbol joined, 1 symbol absent." in page["top"]
    assert "D joined the study" in page["changes"]
    assert "B missed a day" in page["changes"]
    assert re.search(r" B [\d.]+% [\d.]+% - [\d.]+% C ", page["symbols"])  # held, but no weight
    assert "A 2007-01-03 2007-03-27 59 1" in page["presence"]

    breaches = drawn("drawn as a loss")[0].lines[-1].get_ydata()
    assert breaches.tolist() == risk.query("`return` < -`var`")["return"].tolist()
    assert len(breaches) >= 2
    S = project.read("forecast/next.parquet").query("model == 'combined'")["cov"]
    parts = S.to_numpy().reshape(4, 4).sum(axis=1)
    bars = [bar.get_width() for bar in drawn("largest shares")[0].patches]
    assert bars == pytest.approx(sorted(parts / parts.sum(), reverse=True))
    presence = drawn("presence")[1]
    days, rows = presence.lines[0].get_data()
    names = [label.get_text() for label in presence.get_yticklabels()]
    assert {(names[row], str(day)) for day, row in zip(days, rows, strict=True)} == {
        ("A", "2007-02-14"),
        ("B", "2007-03-27"),
    }

    assert "never present" not in report("--set", "report.pair=A,D")["paper"]
    assert "never present" in report("--set", "report.pair=B,D")["paper"]
    assert "report.pair: X" in project("report", "--set", "report.pair=A,X", status=2).stderr


def test_the_filtered_correlation_is_that_of_the_discounted_sum(project, report, drawn):
    Y, r = draw_measures(40, 3)
    write_daily(project, Y, r).configure(fit=FIT, report={"pair": ["C", "A"]})("run")
    page = report()
    lam = project.read("fit/params.parquet").lam.item()
    sigma = np.tensordot(lam ** np.arange(40)[::-1], Y, 1)
    last = drawn("filtered")[0].lines[-1].get_ydata()[-1]
    assert last == pytest.approx(sigma[0, 2] / np.sqrt(sigma[0, 0] * sigma[2, 2]))
    S = project.read("forecast/next.parquet")["cov"]
    assert f"equal weights ue {S.mean() ** 0.5:.2%}" in page["risk"]
    assert "No earlier forecast" in page["changes"]

    project("run", "--set", "fit.burn_in=12")
    assert "replaces 1 forecast" in report("--set", "fit.burn_in=12")["changes"]


def test_it_shows_whatever_exists(market, report):
    assert "rkpipe run" in market("report", status=1).stderr
    market("run", "--until", "kernel")
    page = report()
    assert list(page) == ["top", "risk", "problems", "quality", "files"]
    assert "Daily covariances of A, B, C" in page["top"]
    assert "out of date" not in page["top"]
    assert "None" in page["problems"]

    market("run")
    report()
    assert "correlation" in figures(market)
    market("run", "--until", "kernel", "--set", "kernel.jitter=1")
    assert "out of date" in market("report", "--set", "kernel.jitter=1").stderr
    assert "correlation" not in figures(market)


def test_problems_are_listed_and_the_raw_files_are_not_needed(market, report):
    market("run")
    raw = market.folder / "raw"
    (raw / f"{DAYS[0]}.csv").unlink()
    write_day(raw, DAYS[9], symbols="AB")
    write_day(raw, DAYS[10])
    market("run")
    page = report()
    assert f"from {DAYS[8]} on: 1 skipped day, 1 missing day." in page["top"]
    assert f"Skipped days (1) {DAYS[9]}: " in page["problems"]
    assert f"without data (1) {DAYS[8]}" in page["problems"]
    assert f"{DAYS[0]}.csv: {DAYS[0]}" in page["problems"]

    shutil.rmtree(raw)
    without = report()
    assert "out of date" in without["top"]
    assert f"Skipped days (1) {DAYS[9]}: " in without["problems"]
    assert (without["risk"], without["paper"]) == (page["risk"], page["paper"])


def test_a_study_of_the_first_release(project, report):
    zipfile.ZipFile(ROOT / "tests/released/0.1.0/study.zip").extractall(project.folder)
    shutil.rmtree(project.folder / "raw")
    (project.folder / "raw").mkdir()
    page = report()
    assert f"{project.read('forecast/scores.parquet').pllh[0]:.1f}" in page["scores"]
    assert "only the next run will find" in page["problems"]
    assert {"correlation", "lambda", "next", "quality", "smoothed"} <= {*figures(project)}

    project.write("out/report/index.html", "mine")
    assert "index.html was not written" in project("report", status=1).stderr


def test_findings_are_shown_and_wide_studies_stay_legible(project, report, drawn):
    r = draw_measures(60, 80)[1]
    r[:25, 70:], r[-1, 3] = np.nan, 25
    write_daily(project, r=r, symbols=[f"S{i}" for i in range(80)])
    forecast = {"models": ["combined"], "portfolios": {"all": "equal"}}
    project.configure(universe="changing", calendar="24/5", fit=FIT, forecast=forecast)("run")
    page = report()
    assert "1 finding" in page["top"]
    assert project.read("findings").finding.item() in page["problems"]
    assert "S79 2007-02-07 2007-03-27 35 0" in page["presence"]
    assert len(drawn("largest shares")[0].patches) == 12
    assert len(drawn("correlations that")[0].get_xticks()) == 40


def test_a_book_in_shares_is_in_money_and_adaptive_needs_no_fit(project, report, drawn):
    r = draw_measures(60, 2)[1]
    r[50] = -0.2
    prices = pd.DataFrame(
        np.exp(r.cumsum(axis=0)), pd.date_range("2024-01-01", periods=60), [*"AB"]
    )
    prices.rename_axis("date").to_csv(project.folder / "prices.csv")
    project.write("book.csv", "symbol,shares\nA,100000\n")
    project.write("tiny.csv", "symbol,shares\nA,20\n")
    portfolios = {"all": "equal", "book": "book.csv", "tiny": "tiny.csv"}
    forecast = {"models": ["ewma", "adaptive"], "span": "close_to_close", "portfolios": portfolios}
    project.configure(calendar="24/7", fit=FIT, forecast=forecast)
    project.configure(input={"returns": "prices.csv", "returns_are": "prices"})
    printed = " ".join(project("run").stdout.split())
    page = report()

    S = project.read("forecast/next.parquet").query("model == 'adaptive'")["cov"].tolist()
    a_share = prices["A"].iloc[-1] * S[0] ** 0.5
    for text in (printed, page["risk"]):
        assert f"all adaptive {np.mean(S) ** 0.5:.2%} {(365 * np.mean(S)) ** 0.5:.1%} " in text
        assert f"book adaptive {1e5 * a_share:,.0f} {1e5 * a_share * 365**0.5:,.0f} " in text
        assert f"tiny adaptive {20 * a_share:.2f} {20 * a_share * 365**0.5:.2f} " in text
        assert "For book, tiny, the figures are amounts of money." in text
    rows = pd.read_csv(project.out / "report/risk.csv").query("model == 'adaptive'")
    assert rows["unit"].tolist() == ["fraction", "money", "money"]
    assert rows["annualised"].iloc[1] == pytest.approx(1e5 * a_share * 365**0.5)
    risk = project.read("forecast/risk.parquet").query(
        "model == 'adaptive' and portfolio == 'book'"
    )
    breached = risk[risk["return"] < -risk["var"]]
    ratio = -breached["return"].mean() / breached["es"].mean()
    assert re.search(rf"book adaptive 99% 39 \d+ 0.4 [\d.]+ {ratio:.2f} ", page["backtests"])
    assert "book, in money" in drawn("drawn as a loss")[1].get_title("left")
    project("run", "--set", "forecast.models=adaptive")
    assert "paper" not in report("--set", "forecast.models=adaptive")
