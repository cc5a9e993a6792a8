"""Cleaned days as a last resort, for a file that is gone and whose parts are lost too."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from rkpipe.config.calendars import day_number, load_calendar
from rkpipe.config.keys import Config
from rkpipe.engine.store import Header, atomic_write, duplicate, read_header, read_table
from rkpipe.engine.tasks import Result
from rkpipe.ingest.intraday.parts import VERDICTS, Part, StoredPart
from rkpipe.study.day_files import DAY_FILES
from rkpipe.study.records import CleanedDay
from rkpipe.study.study import Study

COUNTS = "_counts"


@dataclass(frozen=True)
class Copy:
    day: str
    path: Path
    counts: Path
    header: Header

    def restore(self) -> Result:
        tables = [read_table(path).replace_schema_metadata() for path in (self.path, self.counts)]
        return Result(tables, CleanedDay.of(self.header), self.header.warnings)


def _stored_day(path: Path, study: Study) -> Copy | None:
    header = study.header(path)
    return (
        Copy(path.stem, path, path.parent.joinpath(COUNTS, path.name), header) if header else None
    )


class Copies:
    """The stored days, and those that were kept when a run would have replaced them."""

    def __init__(self, study: Study, kept: Path) -> None:
        self._study, self.kept_folder = study, kept

    @cached_property
    def stored(self) -> dict[str, Copy]:
        paths = sorted(self._study.folder("clean").glob(DAY_FILES), key=str)
        copies = (self._study.load_once(path, _stored_day, self._study) for path in paths)
        return {copy.day: copy for copy in copies if copy}

    @cached_property
    def kept(self) -> dict[str, list[Copy]]:
        found = defaultdict(list)
        for path in sorted(self.kept_folder.glob("*.prices.parquet")):
            if header := read_header(path):
                found[path.name[:10]].append(self._as_kept(path.name[:10], header))
        return found

    def all(self) -> Iterator[Copy]:
        yield from self.stored.values()
        yield from (copy for own in self.kept.values() for copy in own)

    def of(self, day: str) -> list[Copy]:
        """Where they will be, once the stored one is kept."""
        stored = self.stored.get(day)
        return [*([self._as_kept(day, stored.header)] if stored else []), *self.kept.get(day, ())]

    def has_counts(self, copy: Copy) -> bool:
        stored = self.stored.get(copy.day)
        headers = map(read_header, (copy.counts, *([stored.counts] if stored else [])))
        return any(own and own.fingerprint == copy.header.fingerprint for own in headers)

    def keep(self, day: str) -> None:
        stored = self.stored[day]
        copy = self._as_kept(day, stored.header)
        for path, kept in ((stored.counts, copy.counts), (stored.path, copy.path)):
            header = read_header(path)
            if header and header.fingerprint == copy.header.fingerprint and not read_header(kept):
                with atomic_write(kept, durable=True) as temporary:
                    duplicate(path, temporary)

    def _as_kept(self, day: str, header: Header) -> Copy:
        name = f"{day}_{header.fingerprint}"
        paths = (self.kept_folder / f"{name}.{kind}.parquet" for kind in ("prices", "counts"))
        return Copy(day, next(paths), next(paths), header)


@dataclass(frozen=True, kw_only=True)
class Salvaged(StoredPart):
    """A part that cleans to the prices and counts of a copy, as a median of medians is itself."""

    copy: Copy
    spellings: dict[str, str]  # by the name in the copy
    config: Config

    def read(self) -> Part:
        copy, names = self.copy, list(self.spellings)
        rows = read_table(copy.counts).to_pylist() if read_header(copy.counts) else []
        counts = {row["symbol"]: row for row in rows}
        midnight = load_calendar(self.config.calendar).midnight_of(day_number(copy.day))
        symbols, venues, columns = {}, [], []
        for code, (name, times, prices) in enumerate(
            zip(names, *CleanedDay.of(copy.header).read(copy.path, names), strict=True)
        ):
            own, repeats = counts.get(name, {}), np.ones(len(times), int)
            repeats[:1] += own.get("removed_same_time", 0)
            removed = [own.get(f"removed_{verdict}", 0) for verdict in VERDICTS[1:]]
            symbols[self.spellings[name]] = [code, int(repeats.sum()), *removed]
            venues.append(own.get("venue") or "")
            ticks = (times - midnight) // self.config.clean.resolution_ns()
            codes = np.full(len(times), code, np.uint16)
            columns.append([np.repeat(column, repeats) for column in (codes, ticks, prices)])
        codes, ticks, prices = map(np.concatenate, zip(*columns, strict=True))
        return Part(symbols, venues, codes, codes, ticks, prices)
