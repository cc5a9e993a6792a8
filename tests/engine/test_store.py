import json
import os

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkpipe import DataError, load_covariances
from rkpipe.engine import store
from rkpipe.notices import Notice
from tests.support import DAYS


def test_an_artifact_from_a_newer_version_is_refused_and_kept(market, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(store, "FORMAT_VERSION", store.FORMAT_VERSION + 1)
        market("run")
    before = market.modified()
    for command in ("run", "status", "report"):
        assert "from a newer rkpipe" in market(command, status=1).stderr
    with pytest.raises(DataError, match="from a newer rkpipe"):
        load_covariances(market.out / "kernel")
    assert market.modified() == before


def test_loading_a_file_that_is_no_artifact_says_so(project):
    pd.DataFrame({"cov": [1.0]}).to_parquet(project.folder / "own.parquet")
    with pytest.raises(DataError, match="not written by rkpipe"):
        load_covariances(project.folder / "own.parquet")


@given(st.text(max_size=50), st.sampled_from([1, 100, 10_000]))
def test_a_header_comes_back_as_it_was_written_and_as_arrow_reads_it(tmp_path, text, repeats):
    path, notice = tmp_path / "a.parquet", Notice("kind", text, text)
    header = store.Header("f", {text: text * repeats}, {}, {}, [notice])
    store.write_artifact(path, pa.table({"rkpipe.header": [text]}), header)
    assert store.read_header(path) == header
    as_written = vars(header) | {"warnings": [list(notice)]}
    assert json.loads(pq.read_metadata(path).metadata[b"rkpipe.header"]) == as_written


@pytest.mark.parametrize("content", [b"", b"PAR1", b"\xff" * 4 + b"PAR1", bytes(99) + b"PAR1"])
def test_a_scrap_of_a_file_has_no_header(project, content):
    assert store.read_header(project.write("a.parquet", content)) is None


def test_a_new_key_leaves_artifacts_current_until_it_is_set():
    before, unset, zero = (
        store.Recipe({"old": 1} | new, {}).fingerprint for new in ({}, {"new": None}, {"new": 0})
    )
    assert before == unset != zero


def test_a_copy_that_lost_its_times_is_still_current(market):
    market("run")
    for path in market.out.rglob("*.parquet"):
        os.utime(path, (1e9, 1e9))
    assert "stale" not in market("status").stdout


def test_rot_that_keeps_the_time_is_found_on_reading_and_mended(market, monkeypatch):
    monkeypatch.setattr(store, "_SMALL", 0)
    market("run")
    path = market.out / f"kernel/{DAYS[0]}.parquet"
    good, stat = path.read_bytes(), path.stat()
    path.write_bytes(good[:200] + bytes([good[200] ^ 1]) + good[201:])
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    with pytest.raises(DataError, match="damaged"):
        load_covariances(path.parent)
    market("run")
    assert path.read_bytes() == good


def test_the_checksums_prefix_may_occur_anywhere(tmp_path):
    path, text = tmp_path / "a.parquet", "crc32:12345678 rkpipe.checksum"
    header = store.Header("f", {}, {text: text}, {}, [])
    store.write_artifact(path, pa.table({text: [text]}), header)
    assert store.read_header(path) == header
    assert store.read_table(path).to_pydict() == {text: [text]}


@pytest.mark.parametrize("name", ["forecast/weights.parquet", f"kernel/{DAYS[0]}.parquet"])
@pytest.mark.parametrize("kind", ["text", "parquet"])
def test_a_users_own_file_is_named_and_never_replaced(market, name, kind):
    content = b"mine" if kind == "text" else pd.DataFrame({"own": [1]}).to_parquet()
    path = market.write(f"out/{name}", content)
    assert f"{name} was not written by rkpipe" in market("run", status=1).stderr
    assert path.read_bytes() == content


@given(st.data())
def test_the_wreck_of_an_artifact_is_still_ours(tmp_path, data):
    path = tmp_path / "a.parquet"
    store.write_artifact(path, pa.table({"x": range(50)}), store.Header("f", {}, {}))
    good = path.read_bytes()
    at = data.draw(st.integers(0, len(good) - 1))
    flipped = good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]
    for wreck in (good[:at], bytes(at), flipped):
        path.write_bytes(wreck)
        assert store.read_header(path) is None
        assert not store.is_foreign(path)


def test_what_cannot_be_made_again_is_flushed_before_it_is_used(market, monkeypatch):
    flushed = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))
    market("run")
    for folder in ("clean/_files", "clean/_parts", "forecast/issued"):
        paths = [market.out / folder, *(market.out / folder).iterdir()]
        assert {path.stat().st_ino for path in paths} <= flushed
