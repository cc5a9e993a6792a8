import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkpipe.readers.tables.bars import MINUTE, usual_step
from rkpipe.realized.cleaning import bars_in_session
from tests.support import recipe

LUNCH = {"timezone": "Asia/Shanghai", "open": "09:30", "close": "15:00", "breaks": ["11:30-13:00"]}
ALWAYS = {"timezone": "UTC", "days": ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]}


def bars(*stamps, symbol="A", day="2024-01-03", first=1):
    """Bar n opens at n and closes at n + 0.5."""
    rows = [f"{symbol},{day} {stamp},{n},{n + 0.5}\n" for n, stamp in enumerate(stamps, first)]
    return "symbol,datetime,open,close\n" + "".join(rows)


def prices_by_time(project, symbol="A"):
    return {time[11:16]: price for name, time, price in project.prices() if name == symbol}


def run_files(project, end, *contents):
    for number, content in enumerate(contents):
        project.write(f"raw/{number}.csv", content)
    return project.configure(input={"trades": "raw", "bars": end})("clean").stderr


@pytest.mark.parametrize(
    ("end", "stamps"),
    [
        ("start", ["09:25", "09:30", "09:35", "15:55", "16:00"]),
        ("end", ["09:30", "09:35", "09:40", "16:00", "16:05"]),
        ("end", [f"{t}:59.999" for t in ("09:29", "09:34", "09:39", "15:59", "16:04")]),
    ],
)
def test_the_first_open_and_the_closes_of_the_bars_within_the_session(project, end, stamps):
    assert "warning" not in project.run_on(bars(*stamps), input={"bars": end}).stderr
    assert prices_by_time(project) == {"09:30": 2, "09:35": 2.5, "09:40": 3.5, "16:00": 4.5}
    assert project.read("clean/_counts/2024-01-03.parquet").removed_hours.item() == 2


@pytest.mark.parametrize(("end", "first"), [("start", 9), ("end", 10)])
def test_the_last_bar_ends_at_the_close(project, end, first):
    project.run_on(bars(*(f"{first + n}:30" for n in range(8))), input={"bars": end})
    assert list(prices_by_time(project).items())[-2:] == [("15:30", 6.5), ("16:00", 7.5)]


def test_a_break_caps_one_bar_and_removes_the_next(project):
    content = bars("10:00", "11:00", "12:00", "13:00", "14:00")
    project.run_on(content, input={"bars": "start"}, calendar=LUNCH)
    assert prices_by_time(project) == {
        "10:00": 1,
        "11:00": 1.5,
        "11:30": 2.5,
        "14:00": 4.5,
        "15:00": 5.5,
    }


@pytest.mark.parametrize(("end", "first"), [("start", 8), ("end", 9)])
def test_a_bar_of_a_clock_hour_counts_from_the_open(project, end, first):
    project.run_on(bars(*(f"{first + n:02}:00" for n in range(9))), input={"bars": end})
    closes = {f"{10 + n}:00": 2.5 + n for n in range(7)}
    assert prices_by_time(project) == {"09:30": 2} | closes


def test_a_bar_across_an_evening_open_belongs_to_the_next_day(project):
    futures = {"timezone": "America/New_York", "open": "18:00", "close": "17:00"}
    content = bars("13:00", "15:00", "17:00", "19:00", "21:00")
    project.run_on(content, input={"bars": "start"}, calendar=futures)
    assert project.read("clean/2024-01-03.parquet").price.tolist() == [1, 1.5, 2.5]
    assert project.read("clean/2024-01-04.parquet").price.tolist() == [3, 3.5, 4.5, 5.5]


def test_a_file_of_one_bar_across_the_open_takes_its_length_from_the_others(project):
    run_files(project, "start", bars("09:00"), bars("10:00", "11:00", "12:00", "13:00", first=2))
    assert list(prices_by_time(project).items())[:2] == [("09:30", 1), ("10:00", 1.5)]


def test_a_bar_counts_from_the_end_of_a_break(project):
    content = bars("09:30", "10:30", "11:30", "12:30", "13:30", "14:30")
    project.run_on(content, input={"bars": "start"}, calendar=LUNCH)
    closes = {"10:30": 1.5, "11:30": 2.5, "13:30": 4.5, "14:30": 5.5, "15:00": 6.5}
    assert prices_by_time(project) == {"09:30": 1} | closes


@pytest.mark.parametrize(
    ("end", "stamps", "expected"),
    [
        ("start", "08:00 09:00 09:30 10:30 11:30 12:30", {"09:30": 3, "10:30": 3.5}),
        ("start", "09:30 10:00 11:00 12:00 13:00", {"09:30": 1, "10:00": 1.5, "11:00": 2.5}),
        ("end", "12:30 13:30 14:30 15:30 16:00 16:30", {"15:30": 4.5, "16:00": 5.5}),
    ],
)
def test_a_bar_does_not_reach_into_its_neighbour(project, end, stamps, expected):
    project.run_on(bars(*stamps.split()), input={"bars": end})
    assert expected.items() <= prices_by_time(project).items()


@given(st.integers(0, 40), st.integers(1, 25))
def test_a_bar_is_cut_to_the_instants_at_which_the_market_is_open(start, length):
    breaks = np.array([[[0, 0], [14, 20], [24, 26]]])
    session = {*range(8, 14), *range(20, 24), *range(26, 33)}
    inside = sorted(session & {*range(start, start + length)})
    hours = np.array([8]), np.array([33]), breaks
    (counted,), (first,), (last,) = bars_in_session(np.array([start]), length, *hours)
    assert counted == bool(inside)
    assert not inside or (first, last) == (inside[0], inside[-1] + 1)


def test_a_bar_that_ends_at_midnight_is_the_last_of_its_day(project):
    content = bars("22:00", "23:00") + "A,2024-01-04 00:00,3,3.5\nA,2024-01-04 01:00,4,4.5\n"
    project.run_on(content, input={"bars": "end"}, calendar=ALWAYS)
    assert project.read("clean/2024-01-03.parquet").price.tolist() == [1, 1.5, 2.5, 3.5]
    assert project.read("clean/2024-01-04.parquet").price.tolist() == [4, 4.5]


def test_a_day_in_two_files_has_one_open(project):
    later, earlier = bars("12:00", "12:05", first=3), bars("11:50", "11:55")
    assert "warning" not in run_files(project, "start", later, earlier)
    assert list(prices_by_time(project).values()) == [1, 1.5, 2.5, 3.5, 4.5]


@pytest.mark.parametrize("thin", [["09:35"], ["09:35", "10:05"]])
def test_a_file_with_too_few_bars_takes_their_length_from_the_others(project, thin):
    run_files(project, "end", bars(*thin), bars("10:05", "10:10", "10:15", "10:20", symbol="B"))
    assert list(prices_by_time(project)) == ["09:30", *thin]


def test_files_that_show_their_lengths_keep_them(project):
    hourly = bars("10:00", "11:00", "12:00", "13:00")
    run_files(project, "start", hourly, bars("10:05", "10:10", "10:15", "10:20", symbol="B"))
    assert (max(prices_by_time(project)), max(prices_by_time(project, "B"))) == ("14:00", "10:25")


def test_a_lone_bar_has_no_length_and_says_so(project):
    assert "how long the bars of A are" in run_files(project, "end", bars("16:00"))
    assert prices_by_time(project) == {"16:00": 1.5}


def test_a_repeated_bar_counts_once(project):
    content = bars("10:00", "10:05", "10:10")
    assert "warning" not in run_files(project, "start", content + content)
    assert list(prices_by_time(project).values()) == [1, 1.5, 2.5, 3.5]
    assert "given twice" in run_files(project, "start", content + "A,2024-01-03 10:10,3,4.5\n")
    assert prices_by_time(project)["10:15"] == 4


def test_bars_that_two_files_share_count_once(project):
    earlier, later = bars("10:00", "10:05", "10:10"), bars("10:05", "10:10", "10:15", first=2)
    assert "warning" not in run_files(project, "start", earlier, later)
    assert list(prices_by_time(project).values()) == [1, 1.5, 2.5, 3.5, 4.5]


def test_files_of_bars_that_interleave_get_a_warning(project):
    contents = bars("10:00", "10:10", "10:20"), bars("10:05", "10:15", "10:25")
    assert "are pooled" in run_files(project, "start", *contents)


def test_empty_and_zero_cells_are_no_prices(project):
    content = bars("10:00", "10:05", "10:10").replace("1,1.5", ",").replace("2,2.5", "0,2.5")
    assert "has no open" in project.run_on(content, input={"bars": "start"}).stderr
    assert prices_by_time(project) == {"10:10": 2.5, "10:15": 3.5}
    assert project.read("clean/_counts/2024-01-03.parquet").removed_price.item() == 1


def test_bars_without_opens_get_a_warning_that_null_ends(project):
    content = bars("10:00", "10:05").replace("open", "volume")
    assert "input.columns.open" in project.run_on(content, input={"bars": "start"}).stderr
    settings = {"bars": "start", "columns": {"open": None}}
    assert "warning" not in project.run_on(content, input=settings).stderr
    assert prices_by_time(project) == {"10:05": 1.5, "10:10": 2.5}


def test_closes_read_as_trades_keep_their_times_and_get_one_warning(project):
    for symbol in "AB":
        project.write(f"raw/{symbol}.csv", bars("09:30", "16:00", symbol=symbol))
    project.configure(input={"trades": "raw", "columns": {"price": "close"}})
    assert project("clean").stderr.count("input.bars") == 1
    assert prices_by_time(project) == {"09:30": 1.5, "16:00": 2.5}


@pytest.mark.parametrize(
    ("zone", "calendar", "named"),
    [("-05:00", "XNYS", None), ("", "XNYS", "input.timezone"), ("-05:00", "XTKS", "`calendar`")],
)
def test_extended_hours_that_state_their_zone_raise_no_doubt(project, zone, calendar, named):
    stamps = [f"{hour:02}:{minute}:00{zone}" for hour in range(4, 19) for minute in ("00", "30")]
    content = bars(*stamps, day="2024-01-10")
    said = project.run_on(content, input={"bars": "start"}, calendar=calendar).stderr
    assert named in said if named else "warning" not in said


def test_the_documented_recipe(project):
    name = "IBM_5min.csv.gz"
    content = bars("09:30", "09:35").replace("symbol,", "").replace("A,", "")
    project.run_on(content, name=name, input=recipe("Bars") | {"trades": name})
    assert prices_by_time(project, "IBM") == {"09:30": 1, "09:35": 1.5, "09:40": 2.5}


@given(st.integers(0, 2**32), st.sampled_from([1, 5, 30]), st.sampled_from([0.2, 0.6, 1]))
def test_the_step_of_thin_shuffled_and_repeated_rows(seed, minutes, share):
    rng = np.random.default_rng(seed)
    symbols, slots = np.nonzero(rng.random((3, 100)) < share)
    rows = rng.permutation(np.tile(np.arange(len(slots)), 2))
    assert usual_step(symbols[rows], slots[rows] * minutes * MINUTE).length == minutes * MINUTE


def test_a_short_first_bar_does_not_set_the_step():
    minutes = np.array([570, 600, 660, 720, 780, 840, 900])
    assert usual_step(np.zeros(7, int), minutes * MINUTE).length == 60 * MINUTE


@pytest.mark.parametrize(
    ("file", "calendar", "month"),
    [
        ("dow12-bars/MSFT_5min.csv.gz", "XNYS", "2025-07"),
        ("moex-bars/VSMO.csv.gz", "XMOS", "2023-12"),
    ],
)
def test_real_bars_give_the_returns_of_pandas(project, reference, file, calendar, month):
    import exchange_calendars

    path, first, last = reference / "data" / file, f"{month}-01", f"{month}-28"
    project.configure(
        input={"trades": str(path), "bars": "start", "pattern": "{symbol}.csv.gz"},
        calendar=calendar,
        dates={"start": first, "end": last},
    )("clean")
    market = exchange_calendars.get_calendar(calendar, start=first, end=last)
    table = pd.read_csv(path, index_col=0, parse_dates=True).tz_localize(market.tz)
    table = table.groupby(level=0).median()
    days = (
        table[(table.index >= s.open) & (table.index < s.close)]
        for s in market.schedule.itertuples()
    )
    expected = [np.log(day.close.iloc[-1] / day.open.iloc[0]) for day in days if len(day)]
    counts = pd.concat(map(pd.read_parquet, sorted(project.out.glob("clean/_counts/*.parquet"))))
    assert len(expected) > 5
    assert counts.open_to_close.dropna().tolist() == pytest.approx(expected, abs=1e-14)
