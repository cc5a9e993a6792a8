"""A config for files of trades, quotes or bars."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rkpipe.console import format_list, pluralize
from rkpipe.errors import DataError
from rkpipe.init.draft import Draft
from rkpipe.init.holidays import describe_leave_after
from rkpipe.init.hours import describe_hours
from rkpipe.init.method import FEWEST_DAYS, describe_estimator, describe_models
from rkpipe.init.sample import Sample
from rkpipe.init.stamps import read_stamps
from rkpipe.init.trial import Trial, try_config

FEW_BAD_ROWS = 0.02
ANY_GAP = 2  # the largest sync.max_gap
CAUSES = {
    "hours": "outside the trading hours",
    "keep": "left out by input.keep",
    "condition": "with an irregular condition",
    "exchange": "on another venue",
    "correction": "corrected",
    "price": "without a price",
    "bad": "unreadable",
}


def describe_intraday(
    paths: Sequence[Path], alike: Sequence[Path], sample: Sample, draft: Draft
) -> None:
    """Complete a draft that has the layout. The files in `alike` have the header of `sample`."""
    if not (stamps := read_stamps(alike, sample, draft)):
        raise DataError(f"{sample.table.source}: there are no rows, only a header. Export again.")
    roles = draft.layout().roles(draft.get("input.header") or sample.table.names)
    is_taq = {"condition", "correction"} <= roles.keys() and not draft.get("clean.conditions")
    describe_hours(stamps, is_taq, draft)
    if "exchange" in roles and "bid" in roles and _are_best_quotes(sample, roles["bid"]):
        draft.guess("clean.exchange", "all", "these seem to be the best quotes of all venues")
    elif "exchange" in roles:
        draft.set("clean.exchange", "auto", "each symbol's busiest; or one such as N, or all")

    trial = try_config(paths, draft.config(), stamps.step)
    if not trial.rows.total():
        raise DataError(f"{sample.table.source}: no row is dated near today. Check the times.")
    _report_symbols(trial, len(paths), draft)
    _report_rows(trial, draft)
    if trial.kind == "bars" and not trial.has_opens:
        columns = (draft.get("input.columns") or {}) | {"open": None}
        draft.guess("input.columns", columns, "without opens, each day's first move is lost")
    _describe_study(trial, describe_estimator(trial, stamps.step, draft), draft)


def _are_best_quotes(sample: Sample, bid: int) -> bool:
    """Return whether a file's name, its folder or the heading of its bids says so."""
    text = " ".join([*sample.table.source.full_path.parts[-2:], sample.table.names[bid]])
    return re.search(r"nbbo|best| bb$", text, re.IGNORECASE) is not None


def _describe_study(trial: Trial, rank: int, draft: Draft) -> None:
    """Write who takes part, the models, and how far the run can go."""
    days = _whole_days(trial)
    if days == 0:
        draft.warnings.append(
            "No symbol's prices cover a session, so each variance is that of part of a day. If the "
            "files hold whole days, correct `calendar` or input.timezone."
        )
        draft.set("universe", "fixed", "no day covers a session; with whole days, use changing")
        draft.set("sync.max_gap", ANY_GAP, "accepts any part of a day; remove it with whole days")
    else:
        draft.set("universe", "changing", "symbols may list, halt and leave")
        # A closure takes in the short days at its ends. A run of thin days is none.
        is_open = trial.traded & np.roll(trial.traded, 1, 0) & np.roll(trial.traded, -1, 0)
        describe_leave_after(trial.present | is_open, 0, draft)
    if trial.is_complete and days and (longest := trial.present.sum(axis=0).max()) < FEWEST_DAYS:
        days = int(longest)
    too_few = days is not None and days < FEWEST_DAYS
    rank = 0 if trial.has_copies else rank  # no number of days would add up to full rank
    describe_models(None if too_few else days, trial.width or 1, rank, True, draft)
    draft.offer("forecast.span", "close_to_close", "if positions are held overnight")
    if days == 0 and not trial.has_kernel:
        draft.set("run.until", "clean", "too few prices for a kernel; remove this with more")
    elif too_few:
        why = f"no model can be fitted to {pluralize(days or 0, 'whole day')}"
        draft.set("run.until", "kernel", f"{why}; remove this with more")


def _whole_days(trial: Trial) -> int | None:
    """Estimate the days that some symbol covers. None is plenty, in a file too long to read."""
    if trial.growth is None:
        return None if trial.days > 1 else 1
    return round(len(trial.present) * trial.growth)


def _report_symbols(trial: Trial, files: int, draft: Draft) -> None:
    symbols = trial.symbols or trial.unused
    if len(trial.present) and trial.is_complete:  # the others are in no day's matrix
        symbols = [symbols[at] for at in np.flatnonzero(trial.present.any(axis=0))]
    symbol_count = pluralize(len(symbols) + (trial.unread or 0), "symbol")
    if trial.unread is None:
        symbol_count = f"at least {symbol_count}"
    day_count = pluralize(trial.days, "day")
    if not trial.is_complete:
        day_count = f"at least {day_count}"
    names = f"such as {', '.join(symbols[:5])}" if trial.unread else format_list(symbols, 5)
    draft.remarks.append(
        f"{pluralize(files, 'file')} of {trial.kind}: {symbol_count} ({names}) on {day_count}."
    )
    if symbols and (lost := sorted({*trial.symbols, *trial.unused}.difference(symbols))):
        draft.warnings.append(
            f"Not counted, as their prices cover no session: {format_list(lost)}. They trade "
            "too rarely, or in another market, which needs a config of its own."
        )


def _report_rows(trial: Trial, draft: Draft) -> None:
    total = trial.rows.total()
    lost = [
        f"{trial.rows[verdict] / total:.1%} {cause}"
        for verdict, cause in CAUSES.items()
        if trial.rows[verdict] > total / 2000
    ]
    draft.remarks.append(
        f"This config keeps {trial.rows['kept'] / total:.1%} of the {total:,} rows"
        + ("" if trial.is_complete else " that were looked at")
        + (f" ({', '.join(lost)})." if lost else ".")
    )
    if not trial.rows["kept"]:
        draft.warnings.append("No row is kept. Correct `calendar`, input.timezone or `clean`.")
    if trial.bad_row:
        cause = trial.bad_row.partition(". ")[2]
        draft.warnings.append(f"{pluralize(trial.rows['bad'], 'row')} cannot be read. {cause}")
        if trial.rows["bad"] <= max(FEW_BAD_ROWS * total, len(trial.symbols)):
            draft.guess("input.skip_bad_rows", True, "a few rows cannot be read; `run` names them")
