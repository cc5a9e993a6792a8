"""What a run tells of the archive, and what it may remove from it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from rkpipe.console import display_path, format_list, pluralize
from rkpipe.engine.store import digest, is_foreign
from rkpipe.ingest.catalog import LEDGER, Ledger
from rkpipe.ingest.intraday.parts import SUFFIX
from rkpipe.ingest.intraday.precedence import Composition
from rkpipe.ingest.intraday.versions import INDEXES, PARTS, Source, parts_path


def take_note(composition: Composition) -> tuple[list[str], Ledger]:
    """Writes the ledger, and returns what has not been said before."""
    archive, standing = composition.archive, composition.standing_in()
    before, said = set(archive.ledger.said), set[str]()

    def is_new(*subject: str) -> bool:
        said.add(key := digest(subject))
        return key not in before

    news = []
    if gone := [source for source in standing if is_new(source.key)]:
        days = sorted({day for source in gone for day in standing[source]})
        news.append(
            f"{pluralize(len(gone), 'input file')} {'is' if len(gone) == 1 else 'are'} gone "
            f"({_names(gone, 3)}). What was read stays in the study: "
            f"{pluralize(len(days), 'day')}, "
            f"{' to '.join(sorted({days[0], days[-1]}))}. `rkpipe run --prune` would forget it."
        )
    for flaw, sources in flaws(composition).items():
        if new := [source for source in sources if is_new(source.key, flaw)]:
            news.append(flaw_warning(flaw, new))
    # A source outside `dates` is not announced a second time when it comes back in.
    said |= before & {digest([source.key]) for source in archive.gone}
    hours = archive.effects.hours
    ledger = replace(
        archive.ledger,
        said=sorted(said),
        rewritten=composition.rewritten,
        covered=composition.covered,
        calendar=hours.version,
        hours=hours.known,
    )
    return news, ledger


def flaws(composition: Composition) -> dict[str, list[Source]]:
    """The sources that would be read again, were they not gone."""
    found = defaultdict(list)
    for source in composition.standing_in():
        if (stored := composition.serving[source]) and (flaw := composition.archive.flaw(stored)):
            found[flaw].append(source)
    return found


def flaw_warning(flaw: str, sources: list[Source]) -> str:
    return (
        f"{_names(sources, 20)}: gone, but due to be read again ({flaw}). The days stay as they "
        "were stored; bring the files back for one run to mend them."
    )


def obsolete(composition: Composition) -> Iterator[tuple[Path, str]]:
    """Without --prune, only what a later version or a twin has made needless."""
    archive = composition.archive
    prune, in_use = archive.study.prune, set(composition.serving.values())
    indexes = set()
    for source in archive.sources:
        needless = prune or _is_replaced(composition, source)
        current = None if source.is_gone else composition.serving.get(source)
        read_anew = current and current.rules
        for stored in source.readings:
            if stored.index is None:
                continue
            indexes.add(stored.index.stem)
            if stored in in_use:
                remove = needless and source.is_gone
            else:
                remove = needless or stored.rules == read_anew
            if remove:
                label = f"what was read from {display_path(source.path)}"
                label += "" if source.is_gone else " under other settings"
                yield from ((path, label) for path in (parts_path(stored.index), stored.index))
    unindexed = [*(archive.folder / PARTS).glob(f"*{SUFFIX}")]
    if prune:
        unindexed += (archive.folder / INDEXES).glob("*.parquet")
        unindexed += archive.copies.kept_folder.glob("*.parquet")
    for path in unindexed:
        if path.stem not in indexes and path.name != LEDGER and not _is_users(path):
            yield path, "what is left of earlier readings"


def _is_replaced(composition: Composition, source: Source) -> bool:
    if not source.is_gone or source not in composition.serving:
        return False
    twins = composition.archive.twins(source)
    heirs = [twin for twin in twins if twin.rank > source.rank and twin in composition.serving]
    if heirs:
        inherited = {
            (s.rules, s.signature) for heir in heirs for s in heir.readings if s.has_parts()
        }
        return all((own.rules, own.signature) in inherited for own in source.readings)
    return bool(source.days) and not composition.surviving(source, source.days)


def _is_users(path: Path) -> bool:
    return path.suffix != SUFFIX and is_foreign(path)


def _names(sources: list[Source], most: int) -> str:
    return format_list(sorted({display_path(source.path) for source in sources}), most)
