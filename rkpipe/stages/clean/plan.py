"""The second half of `clean`: how each day is made."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from rkpipe.engine.store import Header, Recipe, read_header
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.ingest.intraday.advice import advice, strangers
from rkpipe.ingest.intraday.backups import COUNTS, Copy, Salvaged
from rkpipe.ingest.intraday.parts import StoredPart
from rkpipe.ingest.intraday.precedence import Composition, Piece, needs_gone_files
from rkpipe.ingest.intraday.prune import obsolete, take_note
from rkpipe.ingest.intraday.selection import check_selection
from rkpipe.ingest.intraday.settings_diff import HOURS, REVISED, files_of, hours_of
from rkpipe.ingest.intraday.versions import Archive, Source
from rkpipe.readers.values.names import loose
from rkpipe.stages.clean.joining import clean_day
from rkpipe.study.day_files import DAY_FILES
from rkpipe.study.records import CleanedDay
from rkpipe.study.study import Study


def plan(study: Study) -> Plan:
    archive = Archive(study)
    composition = Composition(archive)
    composition.require_readings()
    readings = [stored.reading for stored in composition.serving.values() if stored]
    warnings = check_selection(study.config, readings, found_days=bool(composition.days))
    warnings += advice(study.config, readings)
    days, others = _Days(archive), strangers(study.config, readings)
    tasks = [
        days.task(day, [piece.leaving_out(others) for piece in pieces])
        for day, pieces in composition.days.items()
    ]
    if days.lost:
        raise needs_gone_files(days.lost, "what rkpipe stored of these days is not enough, so")
    irreplaceable = [] if study.prune else days.irreplaceable()

    def prepare() -> None:
        for day in irreplaceable:
            archive.copies.keep(day)

    news, ledger = take_note(composition)
    warnings += news
    commit = partial(ledger.write, archive.folder / "_files")
    owned = [(archive.folder, DAY_FILES), (archive.folder / COUNTS, DAY_FILES)]
    return Plan(
        tasks, owned, warnings, list(obsolete(composition)), prepare, commit, read=study.header
    )


class _Days:
    def __init__(self, archive: Archive) -> None:
        self.archive, self.effects, self.config = archive, archive.effects, archive.study.config
        self.current: set[str] = set()
        self.lost: list[Source] = []

    def task(self, day: str, pieces: list[Piece]) -> Task:
        folder, stored = self.archive.folder, self.archive.copies.stored.get(day)
        outputs = folder / f"{day}.parquet", folder.joinpath(COUNTS, f"{day}.parquet")
        inputs = {piece.source.file: piece.content for piece in pieces}
        recipe = Recipe(self.effects.day_settings, inputs | {HOURS: self.effects.hours(day)})
        batches = [batch for piece in pieces for batch in piece.batches()]
        work: Callable[[], Result] = partial(clean_day, day, batches, self.config)
        gone = [piece for piece in pieces if piece.source.is_gone]
        if stored and self._holds(stored.header, pieces) and not self._suspect(stored, pieces):
            recipe = Recipe(stored.header.settings, stored.header.inputs)
            counts = read_header(stored.counts) if gone else stored.header
            if counts and counts.fingerprint == recipe.fingerprint and not self.archive.study.force:
                self.current.add(day)
        if day not in self.current and (lost := [own for own in gone if own.parts() is None]):
            copies = self.archive.copies.of(day)
            same = (own for own in copies if self._holds(own.header, pieces))
            if copy := next(filter(self.archive.copies.has_counts, same), None):
                recipe, work = Recipe(copy.header.settings, copy.header.inputs), copy.restore
            else:
                work = partial(clean_day, day, self._salvage(pieces, lost, copies), self.config)
        return Task(day, recipe, outputs, work)

    def irreplaceable(self) -> list[str]:
        """The stored days that this run replaces or removes, and that no parts could give back."""
        displaced = self.archive.copies.stored.keys() - self.current
        pieces = defaultdict(list)
        for source in self.archive.sources:
            for stored in source.readings:
                for day in displaced & stored.contents.keys():
                    pieces[day, stored.contents[day]].append(Piece(source, stored, day))

        def can_be_read(piece: Piece) -> bool:
            if piece.source.is_gone:
                return piece.parts() is not None
            return piece.stored.has_parts()

        return [
            day
            for day in sorted(displaced)
            if any(
                (own := pieces[day, content.split()[0]]) and not any(map(can_be_read, own))
                for content in files_of(self.archive.copies.stored[day].header).values()
            )
        ]

    def _holds(self, header: Header, pieces: list[Piece]) -> bool:
        """Whether a cleaned day is what these pieces would give."""
        inputs = {piece.source.file: piece.content for piece in pieces}
        spellings = {spelling for piece in pieces for spelling in piece.stored.reading.symbols}
        if not self.effects.same_day(header, inputs, spellings):
            return False
        # Rows that were read under other hours cannot be read again if their file is gone.
        return hours_of(header) == self.effects.hours(pieces[0].day) or (
            self.effects.same_calendar(header.settings)
            and any(own.source.is_gone and self.archive.flaw(own.stored) for own in pieces)
        )

    def _suspect(self, stored: Copy, pieces: list[Piece]) -> bool:
        """Some faults of 0.1.0 lay in joining a day, so the same rows do not clear it."""
        return REVISED not in stored.header.settings and any(
            own.stored.index and (own.stored.reading.revision or self.archive.fault(own.stored))
            for own in pieces
        )

    def _salvage(
        self, pieces: list[Piece], lost: list[Piece], copies: list[Copy]
    ) -> list[StoredPart]:
        batches = [batch for piece in pieces if piece not in lost for batch in piece.batches()]
        taken: set[str] = set()
        for piece in lost:
            wanted = set(self.effects.wanted(piece.stored.reading.symbols)) - piece.without - taken
            copy = next((own for own in copies if self._has(own, piece, wanted, pieces)), None)
            if copy is None:
                self.lost.append(piece.source)
                continue
            selection = self.effects.rules_of(copy.header.settings).selection
            by_name = {loose(selection.current(spelling)): spelling for spelling in wanted}
            names = CleanedDay.of(copy.header).prices
            if spellings := {n: by_name[loose(n)] for n in names if loose(n) in by_name}:
                batch = StoredPart(piece.source.file, copy.path, copy.path, 0, 0)
                batches.append(
                    Salvaged(**vars(batch), copy=copy, spellings=spellings, config=self.config)
                )
            taken |= wanted
        return batches

    def _has(self, copy: Copy, piece: Piece, wanted: set[str], pieces: list[Piece]) -> bool:
        """Whether a copy has these symbols as `piece` alone gave them, before any outlier went."""
        before, files = self.effects.rules_of(copy.header.settings), files_of(copy.header)
        pooled = piece.stored.index and any(
            wanted & set(other.stored.reading.symbols) - other.without
            for other in pieces
            if other is not piece and other.source.file in files and other.stored.index
        )
        return (
            bool({piece.content, piece.stored.contents[piece.day]} & {*files.values()})
            and not (pooled or copy.header.settings["clean.outliers"])
            and all(before.selection.may_want(spelling) for spelling in wanted)
            and all(before.venue(s) == self.effects.rules.venue(s) for s in wanted)
        )
