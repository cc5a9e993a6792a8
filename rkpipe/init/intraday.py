"""A config for files of trades, quotes or bars."""

from collections.abc import Sequence
from pathlib import Path

from rkpipe.console import format_list, pluralize
from rkpipe.errors import DataError
from rkpipe.init.draft import Draft
from rkpipe.init.hours import describe_hours
from rkpipe.init.method import FEWEST_DAYS, describe_estimator, describe_models
from rkpipe.init.sample import Sample
from rkpipe.init.stamps import read_stamps
from rkpipe.init.trial import Trial, try_config

FEW_BAD_ROWS = 0.02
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
    """`draft` has the layout. The files in `alike` have the header of `sample`."""
    if not (stamps := read_stamps(alike, sample, draft)):
        raise DataError(f"{sample.table.source}: there are no rows, only a header. Export again.")
    roles = draft.layout().roles(draft.get("input.header") or sample.table.names)
    is_taq = {"condition", "correction"} <= roles.keys() and not draft.get("clean.conditions")
    describe_hours(stamps, is_taq, draft)
    if "exchange" in roles:
        draft.set("clean.exchange", "auto", "each symbol's busiest; or one such as N, or all")

    trial = try_config(paths, draft.config())
    _report(trial, len(paths), draft)
    days = _whole_days(trial)
    if days == 0:
        draft.set("universe", "fixed", "no day covers a session; with whole days, use changing")
    else:
        draft.set("universe", "changing", "symbols may list, halt and leave")
    rank = describe_estimator(trial, stamps.step, draft)
    if trial.share_read == 1 and trial.longest < FEWEST_DAYS:
        days = min(trial.whole_days, trial.longest)
    too_few = days is not None and days < FEWEST_DAYS
    describe_models(None if too_few else days, trial.width or 1, rank, True, draft)
    draft.offer("forecast.span", "close_to_close", "if positions are held overnight")
    if days == 0 and not trial.has_kernel:
        draft.set("run.until", "clean", "too few prices for a kernel; remove this with more")
    elif too_few:
        why = (
            f"no model can be fitted to {pluralize(days or 0, 'whole day')}; remove this with more"
        )
        draft.set("run.until", "kernel", why)


def _whole_days(trial: Trial) -> int | None:
    """In all the files. None is plenty, where a file was too long to read through."""
    if trial.share_read is None:
        return None if trial.days > 1 else max(trial.whole_days, 1)
    return round(trial.whole_days / trial.share_read) if trial.days_grow else trial.whole_days


def _report(trial: Trial, files: int, draft: Draft) -> None:
    least = "" if trial.share_read == 1 else "at least "
    total = trial.rows.total()
    lost = [
        f"{trial.rows[own] / total:.1%} {cause}"
        for own, cause in CAUSES.items()
        if trial.rows[own] > total / 2000
    ]
    draft.remarks += [
        f"{pluralize(files, 'file')} of {trial.kind}: "
        f"{least}{pluralize(len(trial.symbols), 'symbol')} "
        f"({format_list(trial.symbols, 5)}) on {least}{pluralize(trial.days, 'day')}.",
        f"This config keeps {trial.rows['kept'] / total:.1%} of the {total:,} rows"
        f"{least and ' that were looked at'}{' (' + ', '.join(lost) + ')' if lost else ''}.",
    ]
    if not trial.rows["kept"]:
        draft.warnings.append("No row is kept. Correct `calendar`, input.timezone or `clean`.")
    if trial.fault:
        few = trial.rows["bad"] <= max(FEW_BAD_ROWS * total, len(trial.symbols))
        draft.warnings.append(
            f"{pluralize(trial.rows['bad'], 'row')} cannot be read. "
            f"{trial.fault.partition('. ')[2]}"
        )
        if few:
            draft.guess("input.skip_bad_rows", True, "a few rows cannot be read; `run` names them")
