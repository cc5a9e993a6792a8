"""The days that the models see: gaps, and returns from close to close."""

import re

import numpy as np
import pytest

from rkpipe.history.intraday_prices import split_ratio
from rkpipe.history.presence import absences
from tests.daily_study import COVARIANCES, RETURNS, SHORT, R, Y, assert_returns, study_of
from tests.ingest.downloads import history
from tests.support import DAYS, HEADER, random_day


def test_days_hold_only_the_present_symbols(project):
    covariances, r = COVARIANCES.copy(), R.copy()
    covariances.loc[DAYS[9], ["B_A", "B_B", "C_B"]] = covariances.loc[DAYS[11]] = np.nan
    r.loc[DAYS[10], "A"] = np.nan
    study_of(project, "changing", covariances={"all": covariances}, returns={"all": r})
    said = project.configure(exclude={"C": DAYS[12]})("fit").stderr
    assert f"{DAYS[11]} is skipped" in said
    assert f"{DAYS[10]}: input.returns has no return for A." in said
    absent, no_return, excluded = (stored := history(project)).read(9, 12)
    assert (absent.symbols, excluded.symbols) == (("A", "C"), ("A", "B"))
    np.testing.assert_allclose(absent.covariance, Y[9][np.ix_([0, 2], [0, 2])])
    np.testing.assert_allclose(excluded.returns, RETURNS[12, :2])
    assert np.isnan(no_return.returns).tolist() == [True, False, False]
    assert stored.locate("returns", DAYS[3], "B").endswith("all.csv, line 5")


def test_a_symbol_that_never_has_a_return_is_named_on_one_night_only(project):
    for days, notices in ((10, 1), (11, 0)):
        tables = {
            "covariances": {"all": COVARIANCES[:days]},
            "returns": {"all": R[["A", "B"]][:days]},
        }
        said = study_of(project, "changing", **tables)("fit").stderr
        assert said.count("no return for C. That goes on") == said.count("no return for") == notices


def test_a_fixed_universe_skips_an_excluded_day_and_refuses_a_gap(project):
    gap = R.copy()
    gap.loc[DAYS[9], "B"] = np.nan
    message = study_of(project, returns={"all": gap})("fit", status=1).stderr
    assert "line 11" in message
    assert "universe: changing" in message
    project.configure(exclude={"B": DAYS[9]})("fit")
    assert_returns(project, R.drop(DAYS[9]))


def test_a_night_names_each_change_once_and_leaves_earlier_days_alone(project):
    r = R.assign(AA=R.A[::-1].to_numpy())
    r.loc[: DAYS[10], "AA"] = r.loc[DAYS[12] :, "B"] = np.nan
    study_of(project, "changing", returns={"first": R[:11]})("fit")
    digests, said = history(project).record.digests, {}
    for day in DAYS[11:18]:
        project.write(f"returns/{day}.csv", r.loc[[day]].dropna(axis=1).to_csv())
        said |= dict(
            re.findall(
                r"warning: ([\d-]+): (\w+ (?:joined|was absent|left))", project("fit").stderr
            )
        )
    assert said == {DAYS[11]: "AA joined", DAYS[12]: "B was absent", DAYS[16]: "B left"}
    assert history(project).record.digests[:11] == digests
    assert absences(history(project).presence(), 5) == [
        {"symbol": "AA", "joined": [DAYS[11]], "absent": [], "left": []},
        {"symbol": "B", "joined": [], "absent": DAYS[12:16], "left": [DAYS[16]]},
    ]


def trades_with_nights(project, scale=lambda day, symbol: 1, lacks=(), **settings):
    """Returns each day's first and last prices."""
    rows = []
    for day in DAYS[:14]:
        for row in random_day(day, trades=200):
            cells = row.split(",")
            cells[3] = str(float(cells[3]) * scale(day, cells[0]))
            rows += [cells] * ((day, cells[0]) not in lacks)
    project.write("raw/trades.csv", "\n".join([HEADER, *map(",".join, rows), ""]))
    span = {"span": "close_to_close"}
    project.configure(input={"trades": "raw"}, fit=SHORT, forecast=span, **settings)
    said = project("run", "--until", "fit").stderr
    prices = project.read("clean").assign(date=lambda rows: rows.time.dt.strftime("%Y-%m-%d"))
    by_day = np.log(prices.set_index(["date", "symbol"]).price).groupby(level=[0, 1])
    first, last = (
        end.unstack().rename_axis(columns=None) for end in (by_day.first(), by_day.last())
    )
    return first, last, said


def test_a_return_across_an_absence_or_a_missing_day_is_none(project):
    lacks = [(DAYS[9], "B"), *((DAYS[11], symbol) for symbol in "ABC")]
    _, last, said = trades_with_nights(project, lacks=lacks, universe="changing")
    assert_returns(project, last.reindex(DAYS[:14]).diff().drop(DAYS[11]))
    assert f"{DAYS[12]} has no return" in said


def test_a_split_is_left_out_and_a_crash_is_kept(project):
    def scale(day, symbol):
        split, crash = day >= DAYS[9] and symbol == "A", day >= DAYS[11]
        return 0.5**split * 0.5**crash

    first, last, said = trades_with_nights(project, scale)
    expected = last.diff()
    expected.loc[DAYS[9], "A"] = (last - first).loc[DAYS[9], "A"]
    assert_returns(project, expected)
    assert said.count("2:1 split") == 1

    project.write("adjusted.csv", R.rename(columns=str.lower).to_csv())
    project.configure(input={"trades": "raw", "returns": "adjusted.csv"})
    said = project("run", "--until", "fit").stderr
    assert_returns(project, R[:14])
    assert "split" not in said


@pytest.mark.parametrize(
    ("ratio", "market", "day_range", "split"),
    [
        (0.505, 0, 0.02, (2, 1)),
        (0.66, 0, 0.02, (3, 2)),
        (9.7, 0, 0.02, (1, 10)),
        (0.45, -0.1, 0.02, (2, 1)),
        (0.5, 0, 0.3, None),  # news, by the day that follows
        (0.6, 0, 0.02, None),
        (0.75, 0, 0.02, None),
        (0.69, -0.11, 0.02, None),
        (0.8, 0.47, 0.02, None),  # it is the others that move
    ],
)
def test_what_looks_like_a_split(ratio, market, day_range, split):
    assert split_ratio(np.log(ratio), market, 0.02, day_range) == split
