"""`rkpipe init`: look through some files, and write a config that fits them."""

from collections.abc import Collection, Sequence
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
from rkpipe.readers.streams.files import find_files, list_files

OUTPUT = "out"
MOST_NAMES = 20  # of files in a message
MOST_ERRORS = 3


def suggest_config(entries: Sequence[str], console: Console) -> str:
    """Return a commented config for these files, folders or globs, and report on it."""
    activate(console)
    paths, draft = find_files("FILE", entries, Path.cwd()), Draft()
    output = Path.cwd() / OUTPUT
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
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:  # a guess led nowhere
        cause = f"{display_path(paths[0])}: the layout could not be worked out ({error!r:.200})."
        _give_up(f"{cause} Describe it under `input`.", paths, entries, draft)
    listed = chain.from_iterable(list_files(entry, Path.cwd()) for entry in entries)
    if others := [path for path, is_data in listed if not is_data and output not in path.parents]:
        draft.remarks.append(f"Passed over, as no data by name: {_count_and_name(others)}.")

    for remark in draft.remarks:
        console.note(remark)
    for warning in draft.warnings:
        console.warn(warning)
    if guesses := [key for key, line in draft.lines.items() if line.guessed]:
        console.note(f"Guessed, and marked as lines to check: {', '.join(guesses)}.")
    return draft.text()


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


def _count_and_name(paths: Collection[Path]) -> str:
    return f"{pluralize(len(paths), 'file')} ({format_list(map(display_path, paths), MOST_NAMES)})"
