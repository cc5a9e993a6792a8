"""What has changed since the last forecast."""

import math
from collections import defaultdict
from contextlib import suppress

import pandas as pd

from rkpipe.console import format_list, pluralize
from rkpipe.engine.store import DamagedError, read_header
from rkpipe.history.presence import KINDS
from rkpipe.history.presence import changes as presence_changes
from rkpipe.report import tables
from rkpipe.report.parts import Alert, PageTable, Parts
from rkpipe.report.stored import StoredResults, read_volatilities
from rkpipe.report.tables import Tabular, format_level, format_number

MAX_MOVERS = 5
CHANGES_IN_WORDS = {
    "joined": "joined the study",
    "absent": "missed a day or more, and stayed in the forecast",
    "left": "left the study, and the forecast",
}


def changes(results: StoredResults) -> Parts:
    """Yield new breaches, and the changes in risk, volatilities and symbols."""
    if not (scored := results.scored) or (now := results.volatilities) is None:
        return
    yield from _breaches(results)
    yield from _portfolios(results)
    paths = results.issued
    # The last file for the next day is this forecast itself, and any before it was corrected.
    if replaced := [path for path in paths if path.name.startswith(scored.next_day)][:-1]:
        yield (
            f"This replaces {pluralize(len(replaced), 'forecast')} for {scored.next_day}, "
            "which `forecast/issued/` keeps."
        )
    earlier = [path for path in paths if path.name < scored.next_day] or replaced
    for path in reversed(earlier):
        with suppress(DamagedError):  # it cannot be made again, so it must not stop the report
            if (header := read_header(path)) and (before := read_volatilities(path)) is not None:
                if header.settings.get("forecast.span", "open_to_close") == scored.span:
                    yield from _movers(before, path.name[:10], now, scored.next_day)
                else:
                    yield f"The forecast for {path.name[:10]} had another `forecast.span`."
                break
    else:
        yield "No earlier forecast was issued, so there are no volatilities to compare."
    yield from _symbols(results)


def _breaches(results: StoredResults) -> Parts:
    if (risk := results.risk) is None or not results.first_new_day:
        return
    new = risk[(risk["date"] >= results.first_new_day) & (risk["return"] < -risk["var"])]
    levels = new.groupby(["date", "portfolio"])["level"].max()
    texts = [
        f"{name} ({format_level(level)}) on {day:%Y-%m-%d}" for (day, name), level in levels.items()
    ]
    if texts:
        yield Alert(f"Value at risk was breached: {format_list(texts[::-1], 5)}.")


def _portfolios(results: StoredResults) -> Parts:
    """Yield each portfolio's last return and value at risk, beside its next value at risk."""
    if results.risk is None or not results.scored or not results.presence:
        return
    following = results.scored.next_day
    last = max((day for day in results.presence.days if day < following), default=following)
    before, now = (results.risk[results.risk["date"] == day] for day in (last, following))
    rows = []
    for _, row in before.merge(now, on=["portfolio", "level"], suffixes=("", "_next")).iterrows():
        form = tables.risk_format(results.scored, row["portfolio"])
        cells = {"portfolio": row["portfolio"], "level": format_level(row["level"])}
        cells[f"return on {last}"] = format_number(row["return"], f"+{form}")
        cells["its VaR"] = format_number(row["var"], form)
        is_breach = row["return"] < -row["var"]
        cells["breached"] = "-" if pd.isna(row["return"]) else "yes" if is_breach else "no"
        cells["next VaR"] = format_number(row["var_next"], form)
        cells["change"] = format_number(row["var_next"] / (row["var"] or math.nan) - 1, "+.1%")
        rows.append(cells)
    if rows:
        yield PageTable(Tabular.of(rows, tables.units_of_portfolios(results.scored)))


def _movers(before: pd.DataFrame, earlier_day: str, now: pd.DataFrame, day: str) -> Parts:
    """Yield the symbols whose volatility has changed most."""
    models = [model for model in now if model in before]
    if not models or not now.index.isin(before.index).any():
        yield f"The forecast for {earlier_day} was by other models, or of other symbols."
        return
    model = tables.best_first(models)[0]
    both = pd.concat({"old": before[model], "new": now[model]}, axis=1, join="inner")
    both["change"] = both["new"] / both["old"].where(both["old"] > 0) - 1
    note = (
        f"The symbols whose daily volatility changes most, by model {model}. The median symbol's "
        f"changes by {format_number(both['change'].median(), '+.1%')}."
    )
    largest = both.sort_values("change", key=abs, ascending=False, kind="stable")[:MAX_MOVERS]
    rows = [
        [symbol, f"{old:.2%}", f"{new:.2%}", format_number(change, "+.1%")]
        for symbol, old, new, change in largest.itertuples()
    ]
    header = ["symbol", f"as issued for {earlier_day}", f"now, for {day}", "change"]
    yield PageTable(Tabular(header, rows, [note]))


def _symbols(results: StoredResults) -> Parts:
    """Yield the symbols that joined, were absent or left on the new days."""
    if not results.presence or not (since := results.first_new_day):
        return
    names = defaultdict[str, dict[str, None]](dict)
    for change in presence_changes(results.presence, results.study.config.leave_after):
        if change.day >= since:
            names[change.kind][change.symbol] = None
    if kinds := [kind for kind in KINDS if names[kind]]:
        for kind in kinds:
            yield f"From {since} on, {format_list(names[kind], 30)} {CHANGES_IN_WORDS[kind]}."
        if results.study.config.input.returns_are == "prices":
            names.pop("absent", None)  # a holiday of one market is no news
        if counts := [f"{pluralize(len(names[k]), 'symbol')} {k}" for k in KINDS if names[k]]:
            yield Alert(f"From {since} on: {', '.join(counts)}.")
    elif results.study.config.universe == "changing":
        yield f"From {since} on, no symbol joined, was absent or left."
