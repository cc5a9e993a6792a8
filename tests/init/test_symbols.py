"""Which symbols `init` finds, which files it passes over, and that it says so."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml

from rkpipe.init import stamps, trial
from tests.init.exports import NEW_YORK, bars, export, ohlc, ticks, trading_days
from tests.support import rkpipe

DAYS = ["2024-03-04", "2024-03-05"]
FIRST, SECOND = (bars(DAYS, "09:30-16:00", NEW_YORK, seed=seed) for seed in (1, 2))


def text_of(frame, **more):
    return export({"time": frame.start, **ohlc(frame), **more})


def init(project, files):
    for name, content in files.items():
        project.write(f"raw/{name}", content)
    result = rkpipe("init", project.folder / "raw")
    project.write("config.yaml", result.stdout)
    return result


def last_prices(project):
    project("clean")
    return project.read("clean").groupby("symbol", observed=True).price.last().to_dict()


@pytest.mark.parametrize(
    ("names", "symbols", "more"),
    [
        ("AAA_5m.csv BBB_5m.csv", "AAA BBB", {"Stock Splits": 0.0}),
        ("AAA.csv BBB.csv", "AAA BBB", {"code": 0, "volume": "1.2K"}),
        ("aaa.csv bbb.csv", "AAA BBB", {"instrument": "EQ"}),
        ("ESH4.csv ESM4.csv", "ESH4 ESM4", {"symbol": "future"}),
        ("D05.SI.csv S68.SI.csv", "D05.SI S68.SI", {}),  # no bars of 5 days and of 68 seconds
        ("IBM.csv _GSPC.csv", "IBM _GSPC", {}),
        ("hk/5.csv hk/700.csv", "5 700", {}),
        ("000001.SZ/2024.csv 600000.SH/2024.csv", "000001.SZ 600000.SH", {}),
        ("pair=EUR%2FUSD/a-0.csv pair=GBP%2FUSD/a-0.csv", "EUR/USD GBP/USD", {}),
    ],
)
def test_files_do_not_merge_into_fewer_symbols(project, names, symbols, more):
    texts = (text_of(frame, **more) for frame in (FIRST, SECOND))
    result = init(project, dict(zip(names.split(), texts, strict=True)))
    closes = (FIRST.close.iloc[-1], SECOND.close.iloc[-1])
    assert last_prices(project) == dict(zip(symbols.split(), closes, strict=True))
    assert "2 symbols" in result.stdout


def test_the_members_of_an_archive_keep_their_symbols(project):
    with zipfile.ZipFile(project.write("raw/bars.zip", b""), "w") as archive:
        archive.writestr("data/AAA_5m.csv", text_of(FIRST))
        archive.writestr("data/BBB_5m.csv", text_of(SECOND))
        archive.writestr("data/notes.md", "")
    assert "bars.zip (data/notes.md)" in init(project, {}).stdout
    assert last_prices(project) == {"AAA": FIRST.close.iloc[-1], "BBB": SECOND.close.iloc[-1]}


@pytest.mark.parametrize("rows", [(slice(78), slice(78, None)), (slice(78), slice(None))])
def test_parts_of_one_symbol_keep_its_column(project, rows):
    texts = (text_of(FIRST[part], code="IBM") for part in rows)
    result = init(project, dict(zip(("old.csv", "new.csv"), texts, strict=True)))
    assert "1 symbol (IBM)" in result.stdout


def test_a_flag_and_a_turnover_are_no_symbol_and_no_price(project):
    frame = ticks(DAYS, "09:30-16:00", NEW_YORK)
    flags = np.random.default_rng(0).choice(["OT", "AT"], len(frame))
    columns = {"time": frame.start, "code": flags, "value": frame.price * frame["size"]}
    init(project, {"VOD.csv": export(columns | {"Kurs": frame.price})})
    assert last_prices(project) == {"VOD": frame.price.iloc[-1]}


def test_every_file_that_is_not_read_is_named(project):
    others = {"AAA.csv.CHECKSUM": "0f3a  AAA.csv\n", "notes.md": "", "_old.csv": text_of(SECOND)}
    others |= {"list.txt": "name,sector\nAAA,Banks\n"} | {f"{n}.gz": b"\x1f\x8b" for n in "vwxyz"}
    result = init(project, {"AAA.csv": text_of(FIRST)} | others)
    assert [name for name in others if name not in result.stdout] == []
    assert "3 files (" in result.stdout
    assert last_prices(project) == {"AAA": FIRST.close.iloc[-1]}


def test_a_zip_in_an_unknown_method_is_not_called_damaged(project):
    with zipfile.ZipFile(path := project.folder / "AAA.zip", "w") as archive:
        archive.writestr("AAA.csv", text_of(FIRST))
        archive.filelist[0].compress_type = 9  # Deflate64, which Windows uses for large files
    message = rkpipe("init", path).stderr
    assert "Unpack it" in message
    assert "damaged" not in message


def test_a_symbol_that_covers_no_session_is_not_counted(project):
    night = bars(DAYS, "01:00-02:00", NEW_YORK)
    frames = {"AAA": FIRST, "BBB": SECOND, "CCC": night, "DDD": SECOND[30:35]}
    result = init(project, {f"{name}.csv": text_of(frame) for name, frame in frames.items()})
    project("run")
    assert set(project.read("kernel").symbol_i) == {"AAA", "BBB"}
    assert "2 symbols (AAA, BBB)" in result.stdout
    assert "cover no session: CCC, DDD." in result.stdout


def test_a_symbol_does_not_leave_during_its_longest_closure(project):
    days = trading_days("XNYS", "2024-03-01", "2024-03-20")
    frames = (bars(each, "09:30-16:00", NEW_YORK, 30) for each in (days, days[:3] + days[10:]))
    result = init(project, dict(zip(("AAA.csv", "BBB.csv"), map(text_of, frames), strict=True)))
    assert yaml.safe_load(result.stdout)["leave_after"] == 8
    thin = bars(days[3:10], "12:00-12:30", NEW_YORK, 30)
    halves = (bars(each, "09:30-16:00", NEW_YORK, 30) for each in (days[:3], days[10:]))
    result = init(project, {"BBB.csv": text_of(pd.concat([next(halves), thin, next(halves)]))})
    assert "leave_after" not in result.stdout


@pytest.mark.parametrize("has_column", [False, True])
def test_a_sample_of_many_files_stands_for_all(project, monkeypatch, has_column):
    monkeypatch.setattr(stamps, "ENOUGH_FILES", 8)
    monkeypatch.setattr(trial, "ENOUGH_FILES", 8)
    monkeypatch.setattr("rkpipe.init.reading.FILES_IN_A_ROW", 4)
    files = {}
    for day in pd.bdate_range("2024-03-04", periods=12):
        for seed, symbol in enumerate(("AAA", "BBB", "CCC", "DDD", "EEE")):
            frame = bars([day], "09:30-16:00", NEW_YORK, 30, seed=seed)
            more = {"symbol": symbol} if has_column else {}
            files[f"{symbol}/{day:%Y-%m-%d}.csv"] = text_of(frame, **more)
    result = init(project, files)
    assert "60 files of bars: 5 symbols" in result.stdout
    assert f"of the {8 * 13} rows that were looked at" in result.stdout
    assert yaml.safe_load(result.stdout)["fit"]["train_end"] == 2 * 12 // 3
