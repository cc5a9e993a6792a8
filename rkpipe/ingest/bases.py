"""How the prices of two versions relate, when a vendor has adjusted them in between.

A version's `basis` has a factor for each symbol: its prices, divided by that, continue the prices
that the study read first. A factor of 1 is left out. It is found once, from the closes that the
version shares with earlier ones, because those may be let go afterwards.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.config.calendars import day_name
from rkpipe.console import display_path, format_list
from rkpipe.engine.store import digest
from rkpipe.errors import DataError
from rkpipe.ingest.precedence import Precedence
from rkpipe.ingest.versions import FileVersion
from rkpipe.notices import Notice

NOISE = 1e-6  # relative; vendors hold adjusted prices in single precision
SMALLEST_SPLIT = 1.2  # a smaller ratio is a dividend's, which is no news
SPLIT_TOLERANCE = 0.02
POOLED_DAYS = 3  # of intraday prices that are compared, as each takes a while to read
CHECKED = "checked"  # among the catalog's caches: what the present files were seen to agree on
# By symbol and day: from that day on, one share of the old basis is so many of the new.
Rescaled = dict[str, dict[str, float]]


@dataclass(frozen=True)
class SharedCloses:
    """One symbol's closes on the days that a new version shares with earlier ones, in order."""

    symbol: str
    days: Ints
    old: Floats
    new: Floats
    versions: list[FileVersion[Any]]  # that gave each old close

    def ratios(self) -> Floats:
        """Return the new version's factor, as each close implies it."""
        return self.new / self.old * [_factor(version, self.symbol) for version in self.versions]

    def agree(self) -> Mask:
        """Flag the closes that show the first one's ratio, as far as their rounding tells."""
        ratios = self.ratios()
        tolerance = NOISE
        if self.new[0] != self.old[0]:
            rounding = _rounding(self.old) + _rounding(self.new)
            tolerance += rounding + rounding[0]
        return np.abs(ratios / ratios[0] - 1) <= tolerance


def settle_bases(precedence: Precedence[Any]) -> list[Notice]:
    """Give each new version its basis, and return what had to be assumed."""
    store, config = precedence.store, precedence.store.study.config
    if not store.holds_prices:
        return []
    wanted = digest([getattr(config.input, store.kind), config.symbols, str(config.dates)])
    check_again = not store.pools and store.caches.get(CHECKED) != wanted
    store.caches[CHECKED] = wanted
    latest: dict[str, float] = {}  # each symbol's factor in the newest version so far
    notices: list[Notice] = []
    for version in precedence.versions:
        if version.basis is None:
            names = map(store.name_of, precedence.reading[version].symbols) if latest else ()
            basis = {name: latest.get(name, 1.0) for name in names}
            notices += _relate(precedence, version, basis)
            version.basis = {name: factor for name, factor in basis.items() if factor != 1}
        elif version.is_present and check_again:
            _relate(precedence, version, {})
        if latest or version.basis:
            names = map(store.name_of, precedence.reading[version].symbols)
            latest |= {name: _factor(version, name) for name in names}
    return notices


def basis_changes(factors: Iterable[tuple[str, str, float]]) -> Rescaled:
    """Return where the basis changes, from (day, symbol, factor) in the order of the days."""
    changes: Rescaled = {}
    latest: dict[str, float] = {}
    for day, symbol, factor in factors:
        if factor != (before := latest.get(symbol, factor)):
            changes.setdefault(symbol, {})[day] = before / factor
        latest[symbol] = factor
    return changes


def _relate(
    precedence: Precedence[Any], version: FileVersion[Any], basis: dict[str, float]
) -> list[Notice]:
    """Put into `basis` the factors that the shared closes show, and return notices."""
    store, days = precedence.store, precedence.held[version]
    earlier = [
        other
        for other in reversed(precedence.overlapping(version))
        if other.rank < version.rank and not (store.pools and other.is_present)
    ]
    if not earlier:
        return []
    # A file of a few days in the midst of the others corrects them, whatever its ratio.
    is_correction = all(
        other.file != version.file and not other.is_present for other in earlier
    ) and _lies_within(days, [precedence.held[other] for other in earlier])
    rescaled, revised = [], []
    for closes in _shared_closes(precedence, version, earlier):
        agree, older = closes.agree(), closes.versions[0]
        ratio = closes.new[0] / closes.old[0]
        is_seam = days[-1] > closes.days[-1]
        if len(agree) > 1:
            is_rescaled = bool(agree[1]) and not is_correction
        else:
            is_rescaled = is_seam and (older.is_settled or _looks_like_split(ratio))
        basis[closes.symbol] = closes.ratios()[0] if is_rescaled else _factor(older, closes.symbol)
        ends_there = closes.days[0] == precedence.held[older][-1]
        if len(agree) > 1 or not (is_rescaled or ends_there or abs(ratio - 1) <= NOISE):
            _require_agreement(precedence, version, closes, agree & (len(agree) > 1))
        if is_seam and not older.is_settled and store.selection.may_want(closes.symbol):
            if is_rescaled and abs(np.log(ratio)) > np.log(SMALLEST_SPLIT):
                rescaled.append(closes)
            elif not is_rescaled and len(agree) == 1 and abs(ratio - 1) > NOISE:
                revised.append(closes)
    return list(_notices(precedence, version, rescaled, revised))


def _shared_closes(
    precedence: Precedence[Any], version: FileVersion[Any], earlier: list[FileVersion[Any]]
) -> Iterator[SharedCloses]:
    """Yield each symbol's shared closes. The old one is that of the newest of `earlier`."""
    store, reading = precedence.store, precedence.reading[version]
    shared = set[int]().union(*(precedence.held[other] for other in earlier))
    days = np.array([day for day in precedence.held[version] if day in shared], np.int64)
    days = days[:POOLED_DAYS] if store.pools else days
    column = {store.name_of(spelling): i for i, spelling in enumerate(reading.symbols)}
    times, new = store.closes(reading, days.tolist())
    old, source = np.full(new.shape, np.nan), np.zeros(new.shape, int)
    for number, other in enumerate(earlier):
        unmatched = (np.isnan(old) & (new > 0)).any(axis=1)
        rows = np.flatnonzero(unmatched & np.isin(days, precedence.held[other]))
        if not len(rows):
            continue
        other_times, prices = store.closes(precedence.reading[other], days[rows].tolist())
        for j, spelling in enumerate(precedence.reading[other].symbols):
            if (i := column.get(store.name_of(spelling))) is not None:
                fits = np.isnan(old[rows, i]) & (other_times[:, j] == times[rows, i])
                fits &= prices[:, j] > 0
                old[rows[fits], i], source[rows[fits], i] = prices[fits, j], number
    for symbol, i in column.items():
        if len(rows := np.flatnonzero((old[:, i] > 0) & (new[:, i] > 0))):
            versions = [earlier[number] for number in source[rows, i].tolist()]
            yield SharedCloses(symbol, days[rows], old[rows, i], new[rows, i], versions)


def _require_agreement(
    precedence: Precedence[Any], version: FileVersion[Any], closes: SharedCloses, agree: Mask
) -> None:
    """Stop at a wanted close on which two files that are both there disagree."""
    store = precedence.store
    for row in np.flatnonzero(~agree).tolist() if store.selection.may_want(closes.symbol) else ():
        if closes.versions[row].is_present and closes.days[row] in store.wanted_days:
            row = row if closes.old[row] != closes.new[row] else 0
            raise DataError(
                f"{display_path(closes.versions[row].path)}, {display_path(version.path)}: "
                f"{day_name(closes.days[row])} has more than one value for {closes.symbol} "
                f"({closes.old[row]:.10g} and {closes.new[row]:.10g}), and the days that the two "
                "files share do not differ by one ratio. Remove the file that is out of date."
            )


def _notices(
    precedence: Precedence[Any],
    version: FileVersion[Any],
    rescaled: list[SharedCloses],
    revised: list[SharedCloses],
) -> Iterator[Notice]:
    name = display_path(version.path)

    def notice(kind: str, group: list[SharedCloses], assumption: str, remedy: str) -> Notice:
        day = day_name(group[0].days[0])
        changes = (f"{c.symbol} from {c.old[0]:.6g} to {c.new[0]:.6g}" for c in group)
        text = f"{name} changes the close of {day} for {format_list(changes, 3)}. {assumption}"
        return Notice(kind, f"{day} {version.file}", text, remedy)

    if rescaled:
        yield notice(
            "rescaled prices",
            rescaled,
            "That is taken for an adjustment, as for a split, so the returns stay as they were.",
            "If it corrects wrong prices instead, run "
            f"`{precedence.catalog.forget_command(display_path(rescaled[0].versions[0].path))}`.",
        )
    if revised:
        yield notice(
            "revised close",
            revised,
            "That is taken for a revision, so the new close replaces the old one.",
            "If the vendor adjusts past prices, let your downloads overlap by two days or more.",
        )


def _factor(version: FileVersion[Any], symbol: str) -> float:
    return (version.basis or {}).get(symbol, 1.0)


def _lies_within(days: list[int], others: list[list[int]]) -> bool:
    return min(o[0] for o in others) < days[0] and days[-1] < max(o[-1] for o in others)


def _looks_like_split(ratio: float) -> bool:
    """Return whether a ratio or its inverse is near a simple one, such as 2:1 or 5:4."""
    size = max(ratio, 1 / ratio)
    simple = Fraction(size).limit_denominator(4)
    return size > SMALLEST_SPLIT and abs(size / simple - 1) < SPLIT_TOLERANCE


def _rounding(prices: Floats) -> Floats:
    """Return the relative error of prices that were rounded to the decimals that they show."""
    exact = (d for d in range(2, 10) if np.allclose(prices.round(d), prices, rtol=1e-12, atol=0))
    return 0.5 * 10.0 ** -next(exact, 15) / prices
