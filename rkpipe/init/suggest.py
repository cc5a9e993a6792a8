"""`rkpipe init`: look through some files, and write a config that fits them."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rkpipe.console import Console, counted, listed, shown
from rkpipe.errors import DataError
from rkpipe.init.daily import describe_daily
from rkpipe.init.draft import Draft
from rkpipe.init.intraday import describe_intraday
from rkpipe.init.layout import describe_layout
from rkpipe.init.method import model_lines as model_lines
from rkpipe.init.paths import as_entry
from rkpipe.init.sample import open_any
from rkpipe.readers.streams.files import find_files
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.daily_look import look_at_daily
from rkpipe.readers.tables.intraday import PriceFile
from rkpipe.readers.tables.layout import Layout

OUTPUT = "out"


def suggest_config(entries: Sequence[str], console: Console) -> str:
    paths, draft = find_files("rkpipe init", entries, Path.cwd()), Draft()
    paths = [path for path in paths if Path.cwd() / OUTPUT not in path.parents] or paths
    draft.set("input.trades", as_entry(paths, entries))
    try:
        _describe(paths, entries, draft)
    except DataError as error:
        draft.remarks.append(
            "The files cannot be read with this config, so it keeps 0% of the rows."
        )
        draft.warnings.append(str(error))
        if not any(key.startswith("calendar") for key in draft.lines):
            draft.guess("calendar", "XNYS", "the market is unknown until the files can be read")
    draft.set("output", OUTPUT, "relative paths start at this file's folder")
    for remark in draft.remarks:
        console.note(remark)
    for warning in draft.warnings:
        console.warn(warning)
    if guesses := [key for key, line in draft.lines.items() if line.guessed]:
        console.note(f"Guessed, and marked as lines to check: {', '.join(guesses)}.")
    return draft.text()


def _describe(paths: list[Path], entries: Sequence[str], draft: Draft) -> None:
    kinds = defaultdict[str, list[list[Path]]](list)
    groups, faults = _by_header(paths)
    if not groups:
        raise DataError(faults[0])
    draft.warnings += faults[:3]
    for group in groups:
        kinds[_kind(group[0])].append(group)
    intraday = sorted(kinds.pop("trades", []), key=_size, reverse=True)
    daily = {key: sorted(path for own in each for path in own) for key, each in kinds.items()}
    if daily and _size([*daily.get("returns", ()), *daily.get("covariances", ())]) > sum(
        map(_size, intraday)
    ):
        del draft.lines["input.trades"]
        _name_the_rest(paths, [path for own in daily.values() for path in own], draft)
        describe_daily(daily, entries, draft)
        return
    sample = describe_layout(intraday[0], draft)
    kind = PriceFile(sample.table.source, draft.layout(), "UTC").kind
    others = [own for own in intraday[1:] if _holds(own[0], kind, draft.layout())]
    chosen = sorted(path for own in (intraday[0], *others) for path in own)
    draft.set("input.trades", as_entry(chosen, entries))
    _name_the_rest(paths, chosen, draft)
    describe_intraday(chosen, intraday[0], sample, draft)


def _by_header(paths: list[Path]) -> tuple[list[list[Path]], list[str]]:
    """Also the faults of the files that cannot be opened."""
    groups, faults = defaultdict[tuple[str, ...], list[Path]](list), []
    for path in paths:
        try:
            groups[tuple(open_any(sources_in(path)[0])[0].names)].append(path)
        except DataError as error:
            faults.append(str(error))
    return list(groups.values()), faults


def _kind(path: Path) -> str:
    """The key of `input` that the file belongs under."""
    with suppress(DataError):
        if look := look_at_daily([path]):
            return look.key
    return "trades"


def _size(paths: list[Path]) -> int:
    return sum(path.stat().st_size for path in paths)


def _holds(path: Path, kind: str, layout: Layout) -> bool:
    with suppress(DataError):
        return PriceFile(sources_in(path)[0], layout, "UTC").kind == kind
    return False


def _name_the_rest(paths: list[Path], chosen: list[Path], draft: Draft) -> None:
    if rest := sorted(set(paths) - set(chosen)):
        draft.warnings.append(
            f"{counted(len(rest), 'file')} of another kind or layout left out: "
            f"{listed(map(shown, rest), 3)}. Each layout needs a config of its own."
        )
