"""`rkpipe init`: look through some files, and write a config that fits them."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from rkpipe.console import Console, display_path, format_list, pluralize
from rkpipe.errors import DataError
from rkpipe.init.choosing import by_kind, readable_alike
from rkpipe.init.daily import describe_daily
from rkpipe.init.draft import Draft
from rkpipe.init.intraday import describe_intraday
from rkpipe.init.layout import describe_layout
from rkpipe.init.paths import as_entry
from rkpipe.readers.streams.files import find_files

OUTPUT = "out"


def suggest_config(entries: Sequence[str], console: Console) -> str:
    paths, draft = find_files("FILE", entries, Path.cwd()), Draft()
    if inputs := [path for path in paths if Path.cwd() / OUTPUT not in path.parents]:
        paths = inputs
        draft.set("output", OUTPUT, "relative paths start at this file's folder")
    else:
        draft.set("output", "results", f"as the files lie in {OUTPUT}")
    draft.set("input.trades", as_entry(paths, entries))
    try:
        _describe(paths, entries, draft)
    except DataError as error:
        draft.remarks.append("Until the fault below is mended, this config keeps 0% of the rows.")
        draft.warnings.append(str(error))
        if not any(key.startswith("calendar") for key in draft.lines):
            draft.guess("calendar", "XNYS", "the market is unknown until the files can be read")
    for remark in draft.remarks:
        console.note(remark)
    for warning in draft.warnings:
        console.warn(warning)
    if guesses := [key for key, line in draft.lines.items() if line.guessed]:
        console.note(f"Guessed, and marked as lines to check: {', '.join(guesses)}.")
    return draft.text()


def _describe(paths: list[Path], entries: Sequence[str], draft: Draft) -> None:
    kinds, faults = by_kind(paths)
    if not kinds:
        raise DataError(next(iter(faults.values())))
    draft.warnings += list(faults.values())[:3]
    if groups := kinds.get("trades"):
        sample = describe_layout(groups[0], draft)
        files = {"trades": readable_alike(groups, draft.layout())}
    else:
        del draft.lines["input.trades"]
        files = {key: sorted(chain(*own)) for key, own in sorted(kinds.items())}
    for key, own in files.items():
        entry = as_entry(own, entries)
        # A list of names would miss tomorrow's file, whereas a damaged one can be mended.
        with_damaged = as_entry(sorted([*own, *faults]), entries)
        lists_names = isinstance(entry, list) and isinstance(with_damaged, str)
        draft.set(f"input.{key}", with_damaged if lists_names else entry)
    if rest := sorted(set(paths).difference(faults, *files.values())):
        draft.warnings.append(
            f"Left out, as of another kind or layout: {pluralize(len(rest), 'file')} "
            f"({format_list(map(display_path, rest), 3)}). Each kind needs a config of its own."
        )
    if groups:
        describe_intraday(files["trades"], groups[0], sample, draft)
    else:
        describe_daily(files, draft)
