"""Every kind of study that a release stored opens whole, and goes on as that release would."""

import json
import re
from fnmatch import fnmatch
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rkpipe.engine.store import read_header
from tests.released import changes, interface
from tests.released.recording import (
    as_table,
    deliver,
    is_result,
    recordings,
    run,
    status,
    stored_files,
)
from tests.released.studies import posterior

RECORDINGS = recordings()
NEWEST = list({recording.name: recording for recording in RECORDINGS}.values())
FROM_TICKS = ("clean", "sync", "bandwidth", "kernel")
ISSUED = "forecast/issued/"
WORDING = ("reason", "where", "finding", "remedy")  # columns of text that may be reworded


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def afresh(tmp_path_factory):
    """Return a function that plays a recording's nights from nothing, once."""
    played = {}

    def play(recording):
        if recording not in played:
            with pytest.MonkeyPatch.context() as patch:
                patch.chdir(tmp_path_factory.mktemp(recording.name))
                names = set()
                for number, night in enumerate(recording.nights):
                    deliver(night, number)
                    run()
                    names |= stored_names({n: p.read_bytes() for n, p in stored_files().items()})
                played[recording] = SimpleNamespace(
                    names=names, results=results(), interface=set(interface.outputs())
                )
        return played[recording]

    return play


@pytest.mark.parametrize("recording", RECORDINGS, ids=str)
def test_a_study_has_nothing_to_redo_and_goes_on_in_silence(recording, monkeypatch):
    recording.restore()
    # Other versions of pandas or of the time zones than the recorder's rightly redo the tables.
    recorded = read_header(Path("out/forecast/scores.parquet")).inputs.get("the calendar", "")
    monkeypatch.setattr("rkpipe.stages.forecast.plan.calendar_version", lambda _: recorded)
    redone = tuple(" ".join(entries(changes.REDONE, recording)).split())
    report = status()
    outdated = {row["stage"] for row in report["stages"] if row["state"] == "stale"}
    assert outdated <= set(redone), report["stages"]
    if not outdated:
        assert_same_status(report, recording.notes["status"], recording)

    kept = {
        name: time
        for name, time in recording.notes["modified"].items()
        if name.startswith(ISSUED) or (is_result(name) and not name.startswith(redone))
    }
    assert old_news(run(), recording) == []
    assert {name: Path("out", name).stat().st_mtime_ns for name in kept} == kept
    assert_same_results(results(), recording.results(), recording)

    deliver(recording.nights[-1], len(recording.nights) - 1)
    assert old_news(run(), recording) == []
    assert_same_results(results(), recording.next_results(), recording)
    report = status()
    assert "stale" not in [row["state"] for row in report["stages"]]
    assert_same_status(report, recording.notes["next_status"], recording)


@pytest.mark.parametrize("recording", RECORDINGS, ids=str)
def test_a_study_goes_on_without_its_raw_files(recording):
    recording.restore()
    for path in Path("raw").rglob("*.csv"):
        path.unlink()
    run()
    if returning := entries(changes.SET_ASIDE, recording):
        assert status()["days"]["count"] == recording.notes["status"]["days"]["count"] + sum(
            returning
        )
    else:
        assert_same_results(results(), recording.results(), recording)

    deliver(recording.nights[-1], len(recording.nights) - 1)
    run()
    assert_same_results(results(), recording.next_results(), recording)


@pytest.mark.parametrize("recording", NEWEST, ids=str)
def test_the_same_nights_give_the_same_results(recording, afresh):
    assert_same_results(afresh(recording).results, recording.next_results(), recording)


@pytest.mark.parametrize("recording", NEWEST, ids=str)
def test_names_on_disk_and_in_fingerprints_stay(recording, afresh):
    """A renamed field would break stored studies, and a reworded recipe make them redo work."""
    missing = stored_names(recording.stored()) - afresh(recording).names
    assert sorted(name for name in missing if not matches(name, changes.RETIRED_NAMES)) == []


def test_nothing_of_the_interface_is_gone(afresh):
    for number, night in enumerate(posterior()):
        deliver(night, number)
    run()
    offered = {*interface.public_names(), *interface.flags_and_keys(), *interface.outputs()}
    offered = offered.union(*(afresh(recording).interface for recording in NEWEST))
    for path in Path(__file__).parent.glob("*/interface*.txt"):
        assert set(path.read_text().splitlines()) - offered == set(), path


def matches(text, patterns):
    return any(fnmatch(text, pattern) for pattern in patterns)


def entries(table, recording):
    return [value for study, value in table if fnmatch(str(recording), study)]


def old_news(mailed, recording):
    return [line for line in mailed if not matches(line, entries(changes.NEW_WARNINGS, recording))]


def results():
    return {
        name: as_table(path.read_bytes())
        for name, path in stored_files().items()
        if is_result(name)
    }


def assert_same_status(report, recorded, recording):
    """The wording may change, and there may be new kinds of findings."""

    def rows(report, section, *keys):
        return {tuple(row[key] for key in keys) for row in report.get(section, [])}

    assert report["days"] == recorded["days"]
    assert report["missing_days"] == recorded["missing_days"]
    present = entries(changes.NO_LONGER_ABSENT, recording)
    assert report["absences"] == [
        row | {"absent": [day for day in row["absent"] if (row["symbol"], day) not in present]}
        for row in recorded.get("absences", [])
    ]
    assert rows(report, "skipped_days", "date") == rows(recorded, "skipped_days", "date")
    keys = "findings", "date", "symbol", "kind"
    assert rows(report, *keys) >= rows(recorded, *keys)


def assert_same_results(tables, recorded, recording):
    def daily(tables):
        return [name for name in tables if name.startswith(FROM_TICKS)]

    assert daily(tables) == daily(recorded)
    for name, expected in recorded.items():
        if name.startswith(ISSUED):  # which has the time of the run
            continue
        corrected = [
            pattern
            for study, table, patterns in changes.CORRECTED
            if fnmatch(str(recording), study) and fnmatch(name, table)
            for pattern in patterns.split()
        ]
        assert set(tables[name]) >= set(expected), name
        assert len(tables[name]) or expected.empty, name
        for column in expected:
            if column not in WORDING and not matches(column, corrected):
                assert_close(tables[name][column], expected[column], name)


def assert_close(values, expected, table):
    """Numbers round as this machine does, and the optimiser stops within 1e-6."""
    if not values.equals(expected):
        scale = expected.abs().max() if expected.dtype == float else 0
        tolerance = scale * (1e-10 if table.startswith(FROM_TICKS) else 1e-6)
        label = f"{table} {expected.name}"
        pd.testing.assert_series_equal(values, expected, rtol=0, atol=tolerance, obj=label)


def stored_names(files):
    """Return the names of these files, and of their columns, recipes and records, a line each."""
    lines = set()
    for name, content in files.items():
        if name.endswith(".parquet"):
            place = re.sub(r"[0-9a-f]{16}|\d{4}-\d\d-\d\d(_\d+)?", "N", name)
            schema = pq.read_schema(pa.BufferReader(content))
            header = json.loads(schema.metadata[b"rkpipe.header"])
            settings = {k: v for k, v in header["settings"].items() if v is not None}
            lines |= {f"{place} column {column.name}: {column.type}" for column in schema}
            lines |= {f"{place} setting {key}: {value}" for key, value in settings.items()}
            lines |= {f"{place} input {key}" for key in header["inputs"]}
            lines |= {f"{place} field {key}" for key in header["facts"]}
    return lines
