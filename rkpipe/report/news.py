"""What has changed since the last forecast, and what is wrong with the data."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from rkpipe.console import counted, listed
from rkpipe.engine.store import read_header
from rkpipe.report.parts import Alert, Items, Parts, Sheet
from rkpipe.report.results import Results, preferred, volatilities
from rkpipe.report.tables import Table, in_words, number, percent, risk_form
from rkpipe.stages.checks.findings import FOLDER as FINDINGS
from rkpipe.stages.checks.findings import stored_findings
from rkpipe.stages.fit.presence import changes
from rkpipe.stages.forecast.issued import ISSUED

MOST_MOVERS = 5
KINDS = ("joined", "absent", "left")


@dataclass(frozen=True)
class Issued:
    day: str
    span: str
    volatilities: pd.DataFrame


def changed(results: Results) -> Parts:
    if not (scored := results.scored) or (now := results.volatilities) is None:
        return
    yield from _portfolios(results)
    paths = _issued(results)
    # The last file for the next day is this forecast itself, and any before it was corrected.
    if replaced := [path for path in paths if path.name.startswith(scored.next_day)][:-1]:
        yield (
            f"This replaces {counted(len(replaced), 'forecast')} for {scored.next_day}, "
            "which `forecast/issued/` keeps."
        )
    earlier = [path for path in paths if path.name < scored.next_day] or replaced
    if not (before := next(filter(None, map(_read, reversed(earlier))), None)):
        yield "No earlier forecast was issued, so there are no volatilities to compare."
    elif before.span != scored.span:
        yield f"The forecast for {before.day} was {in_words(before.span)}, so it does not compare."
    else:
        yield from _movers(before, now, scored.next_day)
    yield from _symbols(results)


def problems(results: Results) -> Parts:
    status, findings = results.status, stored_findings(results.study)[::-1]
    skipped = {own["date"]: own["reason"] for own in status["skipped_days"][::-1]}
    missing = status.get("missing_days", [])[::-1]
    stored = (results.history and results.history.header, results.fit, results.scores)
    warnings = [*status.get("warnings", ()), *(w for own in stored if own for w in own.warnings)]
    said = {*map(str, findings)}
    lists = [
        Items("Suspect data", [str(finding) for finding in findings]),
        Items("Skipped days", [f"{day}: {reason}" for day, reason in skipped.items()]),
        Items("Trading days without data", [*_stretches(results, missing)]),
        Items(
            "Files that are gone, whose days stay",
            [
                f"{own['file']}: {_period(own['days'])}"
                for own in status.get("gone_files", [])[::-1]
            ],
        ),
        Items("Warnings", [text for text in dict.fromkeys(warnings) if text not in said][::-1]),
    ]
    lists = [own for own in lists if own.lines]
    since = _first_new_day(results)
    dated = {
        "finding": [finding.date for finding in findings],
        "skipped day": skipped,
        "missing day": missing,
    }
    counts = {noun: sum(day >= since for day in days) for noun, days in dated.items() if since}
    if new := ", ".join(counted(count, noun) for noun, count in counts.items() if count):
        yield Alert(f"Problems with the data from {since} on: {new}.")
    if results.stale or not results.has(FINDINGS):
        yield "There may be problems that only the next run will find."
    elif not lists:
        yield "None: no suspect data, no skipped or missing day, no file gone, and no warning."
    elif since and not new:
        yield f"From {since} on there are no suspect data, and no skipped or missing day."
    yield from lists


def _portfolios(results: Results) -> Parts:
    if results.risk is None or not results.scored or not results.presence:
        return
    following = results.scored.next_day
    last = max((day for day in results.presence.days if day < following), default=following)
    before, now = (results.risk[results.risk["date"] == day] for day in (last, following))
    rows, breaches = [], {}
    for _, own in before.merge(now, on=["portfolio", "level"], suffixes=("", "_next")).iterrows():
        name, level, form = own["portfolio"], percent(own["level"]), risk_form(own["volatility"])
        if breach := own["return"] < -own["var"]:
            breaches[name] = f"{name} ({level})"  # the highest level is the last
        rows.append(
            [
                *(name, level, number(own["return"], f"+{form}"), number(own["var"], form)),
                "yes" if breach else "-" if pd.isna(own["return"]) else "no",
                number(own["var_next"], form),
                number(own["var_next"] / own["var"] - 1 if own["var"] else None, "+.1%"),
            ]
        )
    if breaches:
        yield Alert(f"Value at risk was breached on {last}: {listed(breaches.values())}.")
    if rows:
        header = ["portfolio", "level", f"return on {last}", "its VaR", "breached", "next VaR"]
        yield Sheet(Table([*header, "change"], rows))


def _movers(before: Issued, now: pd.DataFrame, day: str) -> Parts:
    models = [model for model in now if model in before.volatilities]
    if not models or not now.index.isin(before.volatilities.index).any():
        yield f"The forecast for {before.day} was by other models, or of other symbols."
        return
    model = preferred(models)
    both = pd.concat({"old": before.volatilities[model], "new": now[model]}, axis=1, join="inner")
    both["change"] = both["new"] / both["old"].where(both["old"] > 0) - 1
    note = (
        f"The symbols whose volatility changes most, by model {model}. The median symbol's "
        f"changes by {number(both['change'].median(), '+.1%')}."
    )
    largest = both.sort_values("change", key=abs, ascending=False, kind="stable")[:MOST_MOVERS]
    rows = [
        [symbol, f"{old:.2%}", f"{new:.2%}", number(change, "+.1%")]
        for symbol, old, new, change in largest.itertuples()
    ]
    yield Sheet(
        Table(["symbol", f"as issued for {before.day}", f"now, for {day}", "change"], rows, [note])
    )


def _symbols(results: Results) -> Parts:
    if not results.presence or not (since := _first_new_day(results)):
        return
    names = defaultdict[str, dict[str, None]](dict)
    for change in changes(results.presence):
        if change.day >= since:
            names[change.kind][change.symbol] = None
    clauses = [f"{kind.title()}: {listed(names[kind], 30)}." for kind in KINDS if names[kind]]
    if clauses:
        yield f"Symbols from {since} on. {' '.join(clauses)}"
        counts = (f"{len(names[kind]):,} {kind}" for kind in KINDS if names[kind])
        yield Alert(f"Symbols from {since} on: {', '.join(counts)}.")
    elif results.study.config.universe == "changing":
        yield f"From {since} on, no symbol joined, was absent or left."


def _first_new_day(results: Results) -> str | None:
    """The first that the last forecast had not seen; without one, the last usable day."""
    if not results.scored:
        return None
    issued = [path.name[:10] for path in _issued(results)]
    for days in (issued, results.presence.days if results.presence else []):
        if earlier := [day for day in days if day < results.scored.next_day]:
            return earlier[-1]
    return None


def _issued(results: Results) -> list[Path]:
    return sorted((results.study.folder("forecast") / ISSUED).glob("????-??-??_*.parquet"))


def _read(path: Path) -> Issued | None:
    header = read_header(path)
    if not header or (table := volatilities(path)) is None:
        return None
    return Issued(path.name[:10], header.settings.get("forecast.span", "open_to_close"), table)


def _stretches(results: Results, missing: list[str]) -> Iterator[str]:
    """Days with no usable day between them go together, the latest first."""
    usable = pd.Index(results.presence.days if results.presence else [], object)
    for _, days in pd.Series(missing, dtype=object).groupby(
        usable.searchsorted(missing), sort=False
    ):
        yield _period(sorted(days))


def _period(days: list[str]) -> str:
    return listed(days) if len(days) < 4 else f"{len(days):,} days, {days[0]} to {days[-1]}"
