"""Which source gives which symbols of each day."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

from rkpipe.console import display_path, format_list, pluralize
from rkpipe.engine.store import DamagedError, digest
from rkpipe.errors import DataError
from rkpipe.ingest.intraday.overlap import Stretch, replaces, stretches
from rkpipe.ingest.intraday.parts import Part, StoredPart
from rkpipe.ingest.intraday.versions import Archive, Source, Stored
from rkpipe.readers.values.names import dotted


@dataclass(frozen=True)
class Piece:
    """One source's trades on one day."""

    source: Source
    stored: Stored
    day: str
    without: frozenset[str] = frozenset()  # symbols, such as those that a later source covers

    @property
    def content(self) -> str:
        whole = self.stored.contents.get(self.day, "")
        return f"{whole} without {digest(sorted(self.without))}" if self.without else whole

    def leaving_out(self, spellings: frozenset[str]) -> "Piece":
        held = spellings.intersection(self.stored.reading.symbols) if spellings else spellings
        return replace(self, without=self.without | held) if held else self

    def batches(self) -> list[StoredPart]:
        index, parts = self.stored.index, self.stored.parts
        if index is None or parts is None:
            return []
        return [
            StoredPart(self.source.file, index, parts, number, checksum, self.without)
            for number, checksum in self.stored.reading.days.get(self.day, ())
        ]

    def parts(self) -> list[Part] | None:
        """None if they are lost or damaged."""
        try:
            return [batch.read() for batch in self.batches()] or None
        except DamagedError:
            return None


class Composition:
    """A source that has no reading to serve takes part with its newest, to see if it is needed."""

    def __init__(self, archive: Archive) -> None:
        self.archive, self.covered = archive, dict[str, list[str] | None]()
        sources = [source for source in (*archive.present, *archive.gone) if source.readings]
        self.serving = {source: archive.serving(source) for source in sources}
        self._used = {source: self.serving[source] or source.readings[0] for source in sources}
        self._held = cache(lambda stored: set(map(self._name, stored.reading.symbols)))
        self.rewritten = self._rewritten()
        found: dict[str, list[Piece]] = defaultdict(list)
        for source, stored in self._used.items():
            if archive.effects.wanted(stored.reading.symbols) or not self.serving[source]:
                for day in filter(archive.wants, self.surviving(source, stored.days)):
                    found[day].append(Piece(source, stored, day))
        self.days = {day: self._uncovered(found[day]) for day in sorted(found)}

    def surviving(self, source: Source, days: list[str]) -> list[str]:
        """Those that the file's next version has not taken over."""
        since = self.rewritten.get(source.key)
        return [day for day in days if day < since] if since else days

    def standing_in(self) -> dict[Source, list[str]]:
        """The sources that are gone, with the days that rest on them."""
        found = defaultdict(list)
        for piece in (piece for own in self.days.values() for piece in own):
            if piece.source.is_gone:
                found[piece.source].append(piece.day)
        return found

    def require_readings(self) -> None:
        """Stops a change of settings that only files which are gone could meet."""
        effects, standing = self.archive.effects, self.standing_in()
        held = {s for own in self.serving.values() if own for s in own.reading.symbols}
        needed = [
            source
            for source, stored in self.serving.items()
            if source.is_gone and not stored
            if source in standing
            or (
                not source.days
                and set(effects.wanted(source.readings[0].reading.other_symbols)) - held
            )
        ]
        if needed:
            why = self.archive.objection(needed[0], needed[0].readings[0])
            raise needs_gone_files(needed, f"{why}, so")

    def _rewritten(self) -> dict[str, str]:
        """For each file that was overwritten, the day from which its next version corrects it.

        That is decided once, as the next version may itself be replaced and removed.
        """
        ledger, versions = self.archive.ledger, defaultdict[str, list[Source]](list)
        absent = (source.key for source in self.archive.sources if source.is_gone)
        found = {key: ledger.rewritten[key] for key in absent if key in ledger.rewritten}
        for source in sorted(self._used, key=lambda source: source.rank):
            versions[source.file] += [source] if source.days else []
        for old, new in (pair for own in versions.values() for pair in pairwise(own)):
            if old.key not in found and old.rank < new.rank:
                found[old.key] = self._first_corrected(old, new)
        return found

    def _first_corrected(self, old: Source, new: Source) -> str:
        """Empty if none is, as when tonight's day takes the place of yesterday's."""
        if old.days[0] <= new.days[-1] <= old.days[-1]:
            return new.days[0]
        for day in sorted({*old.days} & {*new.days}):
            before, after = (Piece(source, self._used[source], day) for source in (old, new))
            if self._covered(before, [after]) != []:
                return day
        return ""

    def _uncovered(self, pieces: list[Piece]) -> list[Piece]:
        kept, top = [], max(piece.source.rank for piece in pieces)
        for piece in pieces:
            if piece.source.rank == top:
                kept.append(piece)
                continue
            later = [own for own in pieces if own.source.rank > piece.source.rank]
            if (covered := self._covered(piece, later)) is not None:
                kept.append(piece.leaving_out(frozenset(covered)))
        return sorted(kept, key=lambda piece: piece.source.file)

    def _covered(self, piece: Piece, later: list[Piece]) -> list[str] | None:
        """The symbols of `piece` that the `later` pieces cover; None for all."""
        ours = self._held(piece.stored)
        later = [own for own in later if not ours or not ours.isdisjoint(self._held(own.stored))]
        if not later:
            return []
        if not ours or any(own.content == piece.content for own in later):
            return None
        contents = [own.content for own in (piece, *later)]
        key = digest([piece.day, contents, self.archive.study.config.input.rename])
        known = self.archive.ledger.covered
        self.covered[key] = known[key] if key in known else self._overlapped(piece, later)
        return self.covered[key]

    def _overlapped(self, piece: Piece, later: list[Piece]) -> list[str] | None:
        """Where parts are lost, the names of the symbols have to decide."""
        ours, covered = self._stretches(piece), set()
        spellings = piece.stored.reading.symbols if ours is None else list(ours)
        for other in later:
            theirs = self._stretches(other)
            by_name = {self._name(spelling): own for spelling, own in (theirs or {}).items()}
            for spelling in spellings:
                name = self._name(spelling)
                if name in (self._held(other.stored) if theirs is None else by_name) and (
                    ours is None
                    or theirs is None
                    or replaces(by_name[name], ours[spelling], piece.day, other.source.days)
                ):
                    covered.add(spelling)
        return None if len(covered) == len(spellings) else sorted(covered)

    def _stretches(self, piece: Piece) -> dict[str, Stretch | None] | None:
        resolution = {"resolution": piece.stored.header.settings["clean.resolution"]}
        unit = self.archive.study.config.clean.model_copy(update=resolution).resolution_ns()
        return stretches(parts, unit) if (parts := piece.parts()) else None

    def _name(self, spelling: str) -> str:
        return dotted(self.archive.effects.rules.selection.current(spelling))


def needs_gone_files(sources: list[Source], why: str) -> DataError:
    names = list(dict.fromkeys(display_path(source.path) for source in sources))
    they_are = "it is" if len(names) == 1 else "they are"
    return DataError(
        f"{why} {pluralize(len(names), 'file')} would have to be read again, but {they_are} gone: "
        f"{format_list(sorted(names), 20)}. Undo the change, bring the files back, leave their "
        "days out with `dates`, or forget them with `rkpipe run --prune`."
    )
