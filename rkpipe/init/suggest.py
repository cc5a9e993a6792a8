"""`rkpipe init`: look through some files, and write a config that fits them."""

import re
import traceback
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

from rkpipe.console import Console, activate, display_path, format_list, pluralize
from rkpipe.errors import DataError
from rkpipe.init.choosing import by_kind, readable_alike
from rkpipe.init.daily import describe_daily
from rkpipe.init.draft import Draft
from rkpipe.init.intraday import describe_intraday
from rkpipe.init.layout import describe_layout
from rkpipe.init.paths import as_entry
from rkpipe.readers.streams.files import find_files, list_files, without_endings
from rkpipe.readers.streams.sources import Source, list_sources

OUTPUT = "out"
MOST_NAMES = 20  # of files in a message
MOST_ERRORS = 3


def suggest_config(entries: Sequence[str], console: Console) -> str:
    """Return a commented config for these files, folders or globs, and report on it."""
    activate(console)
    output, draft = Path.cwd() / OUTPUT, Draft()
    listed = chain.from_iterable(list_files(entry, Path.cwd()) for entry in entries)
    others = [path for path, is_data in listed if not is_data and output not in path.parents]
    indices = [str(path) for path in others if _is_named_after_an_index(path)]
    paths = find_files("FILE", [*entries, *indices], Path.cwd(), may_be_empty=bool(indices))
    if inputs := [path for path in paths if not path.is_relative_to(output)]:
        paths = inputs
        draft.set("output", OUTPUT, "relative paths start at this file's folder")
    else:
        draft.set("output", "results", f"as the files lie in {OUTPUT}")
    try:
        _describe(paths, entries, draft)
        draft.config()
    except DataError as error:
        _give_up(str(error), paths, entries, draft)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise DataError(
            f"{display_path(paths[0])}: `init` failed, by a fault of rkpipe's ({error!r:.200} in "
            f"{place.name}). Please report it. docs/inputs.md shows how to write a config by hand."
        ) from error
    passed_over: list[Path | Source] = [
        *sorted(set(others).difference(paths)),
        *_other_members(paths),
    ]
    if passed_over:
        draft.remarks.append(f"Passed over for their names: {_count_and_name(passed_over)}.")

    for remark in draft.remarks:
        console.note(remark)
    for warning in draft.warnings:
        console.warn(warning)
    if guesses := [key for key, line in draft.lines.items() if line.guessed]:
        console.note(f"Guessed, and marked as lines to check: {', '.join(guesses)}.")
    return draft.text()


def _is_named_after_an_index(path: Path) -> bool:
    """Tell _GSPC.csv, which is how programs save ^GSPC, from a private file.

    `run` passes over both in a folder, so the config will name the files by a glob.
    """
    stem = without_endings(path.name)
    return stem != path.name and re.match(r"_[A-Z][A-Z\d]", stem) is not None


def _other_members(paths: list[Path]) -> Iterator[Source]:
    """Yield the members of zip files that are not read."""
    for path in paths:
        with suppress(DataError):  # it has been reported
            yield from (source for source, is_data in list_sources(path) if not is_data)


def _describe(paths: list[Path], entries: Sequence[str], draft: Draft) -> None:
    kinds, errors = by_kind(paths)
    if not kinds:
        raise DataError(next(iter(errors.values())))
    draft.warnings += list(errors.values())[:MOST_ERRORS]
    if len(errors) > 1:
        draft.warnings.append(f"In all, these cannot be opened: {_count_and_name(errors)}.")
    if groups := kinds.get("trades"):
        draft.set("input.trades", list(entries))
        sample = describe_layout(groups[0], draft)
        files = {"trades": readable_alike(groups, draft.layout())}
    else:
        files = {key: sorted(chain(*kinds[key])) for key in sorted(kinds)}
    for key, chosen in files.items():
        entry = as_entry(chosen, entries)
        if errors and isinstance(entry, list):
            # A list of names would miss tomorrow's file, whereas a damaged one can be mended.
            with_damaged = as_entry(sorted([*chosen, *errors]), entries)
            entry = with_damaged if isinstance(with_damaged, str) else entry
        draft.set(f"input.{key}", entry)
    if rest := sorted(set(paths).difference(errors, *files.values())):
        draft.warnings.append(
            f"Left out, as of another kind or layout: {_count_and_name(rest)}. Each kind needs a "
            "config of its own."
        )
    if groups:
        describe_intraday(files["trades"], groups[0], sample, draft)
    else:
        describe_daily(files, draft)


def _give_up(cause: str, paths: list[Path], entries: Sequence[str], draft: Draft) -> None:
    """Complete the draft as a start for the user's own config."""
    draft.remarks.append("Until the fault below is mended, this config keeps 0% of the rows.")
    draft.warnings.append(cause)
    has_daily_input = draft.get("input.returns") or draft.get("input.covariances")
    if not has_daily_input and draft.get("input.trades") in (None, list(entries)):
        draft.set("input.trades", as_entry(paths, entries))
    if not any(key.startswith("calendar") for key in draft.lines):
        draft.guess("calendar", "XNYS", "the market is unknown until the files can be read")


def _count_and_name(files: Collection[Path | Source]) -> str:
    names = (display_path(file) if isinstance(file, Path) else str(file) for file in files)
    return f"{pluralize(len(files), 'file')} ({format_list(names, MOST_NAMES)})"
