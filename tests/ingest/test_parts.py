"""How the rows of an input file are stored."""

from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rkpipe.config.keys import Config
from rkpipe.ingest.intraday.parts import copy_parts, read_part
from rkpipe.ingest.intraday.reading import scan_file
from tests.support import HEADER, trade

DATES = [f"{day:%Y%m%d}" for day in pd.bdate_range("2007-01-08", periods=150)]


def scan(project, rows, **settings):
    path, parts = project.write("t.csv", "\n".join([HEADER, *rows, ""])), project.folder / "parts"
    config = Config(input={"trades": "t"}, **{"calendar": {"timezone": "UTC"}} | settings)
    return parts, scan_file(path, "t.csv", parts, config, range(10**5), 1).record


def test_small_days_share_batches_and_each_reads_back_its_own_rows(project):
    sizes = [3000 if day == 70 else day % 5 + 1 for day in range(len(DATES))]
    days = np.random.default_rng(0).permutation(np.repeat(range(len(DATES)), sizes))
    parts, metadata = scan(project, [trade(date=DATES[day], price=day + 1) for day in days])
    with pa.OSFile(str(parts)) as file:
        assert pa.ipc.open_file(file).num_record_batches == 5
    prices = [read_part(parts, *place).price.tolist() for (place,) in metadata.days.values()]
    assert prices == [[day + 1] * size for day, size in enumerate(sizes)]


@pytest.mark.parametrize("damage", ["removed", "cut", "replaced"])
def test_a_batch_in_memory_does_not_hide_damage(project, damage):
    parts, metadata = scan(project, [trade(date=date) for date in DATES[:3]])
    (place,) = metadata.days["2007-01-09"]
    assert read_part(parts, *place)
    if damage == "removed":
        parts.unlink()
    elif damage == "cut":
        parts.write_bytes(parts.read_bytes()[:-20])
    else:
        scan(project, [trade(date=date, price=11) for date in DATES[:3]])
    assert read_part(parts, *place) is None


def test_a_day_is_copied_without_those_that_share_its_batch(project):
    parts, metadata = scan(project, [trade(date=date, price=n) for n, date in enumerate(DATES, 1)])
    copy = project.folder / "copy"
    days = copy_parts(parts, {"2007-01-10": metadata.days["2007-01-10"]}, copy)
    assert read_part(copy, *days["2007-01-10"][0]).price.tolist() == [3]
    assert copy.stat().st_size < parts.stat().st_size / 4


def test_checksums_are_those_that_0_2_0_stored(project, either_parser):
    """They tell a renamed file from a new one. These are from a run of that release."""
    cells = enumerate(product(DATES[:2], "CBA", "PN"), 1)
    rows = [trade(symbol, date=date, price=n, ex=venue) for n, (date, symbol, venue) in cells]
    _, metadata = scan(project, rows, symbols=["A", "B"])
    assert [checksum for ((_, checksum),) in metadata.days.values()] == [3239034364, 3316923462]
