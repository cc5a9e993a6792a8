"""Which source gives which symbols of each day."""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import inf

from rkpipe.console import counted, listed, shown
from rkpipe.engine.store import DamagedError, digest
from rkpipe.errors import DataError
from rkpipe.readers.values.names import dotted
from rkpipe.stages.clean.archive.sources import Archive, Source, Stored
from rkpipe.stages.clean.parts import Batch, Part

Span = tuple[float, float]  # of a symbol's prices, in nanoseconds from midnight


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

    def batches(self) -> list[Batch]:
        index, parts = self.stored.index, self.stored.parts
        if index is None or parts is None:
            return []
        return [
            Batch(self.source.file, index, parts, number, checksum, self.without)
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
        self._versions: dict[str, list[Source]] = defaultdict(list)
        for source in sources:
            self._versions[source.file].append(source)
        self._held: dict[Stored, set[str]] = {}
        found: dict[str, list[Piece]] = defaultdict(list)
        for source in sources:
            stored = self.serving[source] or source.readings[0]
            self._held[stored] = set(map(self._name, stored.reading.symbols))
            if archive.effects.wanted(stored.reading.symbols) or not self.serving[source]:
                for day in filter(archive.wants, self.surviving(source, stored.days)):
                    found[day].append(Piece(source, stored, day))
        self.days = {day: self._uncovered(found[day]) for day in sorted(found)}

    def surviving(self, source: Source, days: list[str]) -> list[str]:
        """A file that is written anew corrects itself from its new first day on.

        Earlier days rolled out of it, and so did all, if it holds quite another period.
        """
        for later in self._versions[source.file]:
            new, old = later.days, source.days
            if later.rank > source.rank and new and old and new[-1] >= old[0]:
                days = [day for day in days if day < new[0]]
        return days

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
        ours = self._held[piece.stored]
        later = [own for own in later if not ours or not ours.isdisjoint(self._held[own.stored])]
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
        """A file of the afternoon, or of the evening before, does not cover one of the morning."""
        theirs = defaultdict(list)
        for own in later:
            for spelling, span in self._spans(own).items():
                theirs[self._name(spelling)].append(span)
        ours = self._spans(piece)
        covered = [
            spelling
            for spelling, span in ours.items()
            if any(_covers(other, span) for other in theirs[self._name(spelling)])
        ]
        return None if len(covered) == len(ours) else covered

    def _spans(self, piece: Piece) -> dict[str, Span | None]:
        """None for a symbol with no trade that passed."""
        if (parts := piece.parts()) is None:
            return dict.fromkeys(piece.stored.reading.symbols, (-inf, inf))
        resolution = {"resolution": piece.stored.header.settings["clean.resolution"]}
        unit = self.archive.study.config.clean.model_copy(update=resolution).resolution_ns()
        ends: dict[str, list[int]] = defaultdict(list)
        for part in parts:
            for spelling, (code, *_) in part.symbols.items():
                ticks = part.tick[part.symbol == code]
                ends[spelling] += [int(ticks.min()), int(ticks.max())] if len(ticks) else []
        return {s: (min(own) * unit, max(own) * unit) if own else None for s, own in ends.items()}

    def _name(self, spelling: str) -> str:
        return dotted(self.archive.effects.rules.selection.current(spelling))


def _covers(theirs: Span | None, ours: Span | None) -> bool:
    if ours is None or theirs is None:
        return ours is None
    shared = min(ours[1], theirs[1]) - max(ours[0], theirs[0])
    return shared >= min(ours[1] - ours[0], theirs[1] - theirs[0]) / 2


def needs_gone_files(sources: list[Source], why: str) -> DataError:
    names = list(dict.fromkeys(shown(source.path) for source in sources))
    they_are = "it is" if len(names) == 1 else "they are"
    return DataError(
        f"{why} {counted(len(names), 'file')} would have to be read again, but {they_are} gone: "
        f"{listed(sorted(names), 20)}. Undo the change, bring the files back, leave their days "
        "out with `dates`, or forget them with `rkpipe run --prune`."
    )
