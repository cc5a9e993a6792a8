"""`forecast/issued/`: every forecast as it stood in next.parquet. Nothing rewrites these files."""

import hashlib
from functools import partial
from itertools import count
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.engine.store import Recipe, digest, read_header, read_table
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.study.study import Study

ISSUED = "issued"


def plan(study: Study) -> Plan:
    """Plan a copy of next.parquet, unless the last copy for its day holds the same forecast."""
    source = study.folder("forecast") / "next.parquet"
    folder = study.folder("forecast") / ISSUED
    if not (header := read_header(source)) or not len(table := read_table(source)):
        return Plan([])
    day = table["date"][0].as_py()
    inputs = {"the forecast": _content_digest(table)}
    earlier = sorted(folder.glob(f"{day}_[0-9][0-9][0-9]*.parquet"))
    last = read_header(earlier[-1]) if earlier else None
    if last and last.inputs == inputs:
        return Plan([])
    paths = (folder / f"{day}_{number:03}.parquet" for number in count(len(earlier) + 1))
    path = next(path for path in paths if not earlier or path > earlier[-1])
    recipe = Recipe(header.settings, inputs)
    return Plan([Task(f"issue {day}", recipe, (path,), partial(issue, source), durable=True)])


def issue(source: Path) -> Result:
    """Return the forecast, with the time at which it was written."""
    table = read_table(source).replace_schema_metadata()
    milliseconds = source.stat().st_mtime_ns // 10**6  # the digits below are a checksum
    written = pa.scalar(milliseconds * 1000, pa.timestamp("us", "UTC"))
    return Result([table.append_column("issued", pa.repeat(written, len(table)))])


def _content_digest(table: pa.Table) -> str:
    names = [pc.unique(table[name]).to_pylist() for name in ("model", "symbol_j")]
    return digest([names, hashlib.sha256(table["cov"].to_numpy().data).hexdigest()])
