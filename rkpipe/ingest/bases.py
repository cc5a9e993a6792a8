"""How the prices of two versions relate, when a vendor has adjusted them in between.

A version's `basis` has a factor for each symbol: its prices, divided by that, continue the prices
that the study read first. A factor of 1 is left out. It is found once, from the closes that the
version shares with earlier ones, because those may be let go afterwards.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.config.calendars import day_name
from rkpipe.console import display_path, format_list
from rkpipe.engine.store import digest
from rkpipe.errors import DataError
from rkpipe.ingest.overlaps import Overlaps
from rkpipe.ingest.versions import FileVersion
from rkpipe.notices import Notice

NOISE = 1e-6  # relative; vendors hold adjusted prices in single precision
SMALLEST_SPLIT = 1.2  # a smaller ratio is a dividend's, which is no news
SPLIT_TOLERANCE = 0.02
VENUE_GAP = 1e-3  # by which the closes of files that are pooled may differ on one basis
WHOLE_PRICES = 200  # from here on, a currency may have no cents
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

    @cached_property
    def ratios(self) -> Floats:
        """Return the new version's factor, as each close implies it."""
        return self.new / self.old * [version.factor(self.symbol) for version in self.versions]

    def change(self, row: int) -> float:
        """Return the size of the log change in one close."""
        return float(abs(np.log(self.new[row] / self.old[row])))

    def agree_with(self, row: int) -> Mask:
        """Flag the closes that show this one's ratio, as far as their rounding tells."""
        tolerance = NOISE
        if self.new[row] != self.old[row]:
            rounding = _rounding(self.old) + _rounding(self.new)
            tolerance += rounding + rounding[row]
        return np.abs(self.ratios / self.ratios[row] - 1) <= tolerance

    def confirmed_row(self) -> int | None:
        """Return a close at the seam whose ratio the next one confirms, if there is one.

        The ratio at the seam is the one that counts, but the first close may also be revised.
        """
        for row in (0, 1) if self.change(0) > NOISE else (0,):
            if row + 1 < len(self.days) and self.agree_with(row)[row + 1]:
                return row
        return None


def settle_bases(overlaps: Overlaps[Any]) -> list[Notice]:
    """Give each new version its basis, and return what had to be assumed."""
    store, config = overlaps.store, overlaps.store.study.config
    if not store.holds_prices:
        return []
    wanted = digest([getattr(config.input, store.kind), config.symbols, str(config.dates)])
    check_again = not store.pools and store.caches.get(CHECKED) != wanted
    store.caches[CHECKED] = wanted
    # Without a shared close, a symbol keeps the factor that it has on its last day so far.
    latest: dict[str, tuple[int, float]] = {}
    notices: list[Notice] = []
    for version in overlaps.versions:
        names = overlaps.names[version]
        if version.basis is None:
            basis = {name: latest[name][1] for name in names if name in latest}
            notices += _relate(overlaps, version, basis)
            version.basis = {name: factor for name, factor in basis.items() if factor != 1}
        elif version.is_present and check_again:
            _relate(overlaps, version, {})
        if days := overlaps.held[version]:
            for name in names:
                if name not in latest or latest[name][0] <= days[-1]:
                    latest[name] = days[-1], version.factor(name)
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
    overlaps: Overlaps[Any], version: FileVersion[Any], basis: dict[str, float]
) -> list[Notice]:
    """Put into `basis` the factors that the shared closes show, and return notices."""
    store, days = overlaps.store, overlaps.held[version]
    if not (earlier := _earlier_versions(overlaps, version)):
        return []
    # A file of a few days in the midst of the others corrects them, whatever its ratio.
    is_correction = all(
        other.file != version.file and not other.is_present for other in earlier
    ) and _lies_within(days, [overlaps.held[other] for other in earlier])
    rescaled, revised = [], []
    for closes in _shared_closes(overlaps, version, earlier):
        older, confirmed = closes.versions[0], closes.confirmed_row()
        row = confirmed or 0
        is_seam = days[-1] > closes.days[-1]
        if is_correction or (store.pools and older.is_present and closes.change(row) < VENUE_GAP):
            is_rescaled = False
        elif confirmed is None:
            is_rescaled = is_seam and (older.is_settled or _looks_like_split(closes.change(0)))
        else:
            is_rescaled = True
        basis[closes.symbol] = closes.ratios[row] if is_rescaled else older.factor(closes.symbol)
        if not store.selection.may_want(closes.symbol):
            continue
        if not store.pools:
            _require_agreement(overlaps, version, closes, is_rescaled)
        if is_seam and not older.is_settled:
            if is_rescaled and closes.change(row) > np.log(SMALLEST_SPLIT):
                rescaled.append(closes)
            elif not is_rescaled and confirmed is None and closes.change(0) > NOISE:
                revised.append(closes)
    # Prices that are pooled replace nothing, and `clean` names those that are given twice.
    revised = [c for c in revised if not (store.pools and c.versions[0].is_present)]
    return list(_notices(overlaps, version, rescaled, revised))


def _earlier_versions(overlaps: Overlaps[Any], version: FileVersion[Any]) -> list[FileVersion[Any]]:
    """Return the versions to compare with, the newest first."""
    days = set(overlaps.held[version])

    def is_comparable(other: FileVersion[Any]) -> bool:
        # Intraday files that are both there and share one day have its parts, as a rule.
        is_pooled = overlaps.store.pools and other.is_present
        return not is_pooled or len(days.intersection(overlaps.held[other])) > 1

    others = reversed(overlaps.overlapping(version))
    return [other for other in others if other.rank < version.rank and is_comparable(other)]


def _shared_closes(
    overlaps: Overlaps[Any], version: FileVersion[Any], earlier: list[FileVersion[Any]]
) -> Iterator[SharedCloses]:
    """Yield each symbol's shared closes. The old one is that of the newest of `earlier`."""
    store, reading = overlaps.store, overlaps.reading[version]
    shared = set[int]().union(*(overlaps.held[other] for other in earlier))
    days = np.array([day for day in overlaps.held[version] if day in shared], np.int64)
    days = days[:POOLED_DAYS] if store.pools else days
    column = {store.name_of(spelling): i for i, spelling in enumerate(reading.symbols)}
    times, new = store.closes(reading, days.tolist())
    old, source = np.full(new.shape, np.nan), np.zeros(new.shape, int)
    for number, other in enumerate(earlier):
        unmatched = (np.isnan(old) & (new > 0)).any(axis=1)
        rows = np.flatnonzero(unmatched & np.isin(days, overlaps.held[other]))
        if not len(rows):
            continue
        other_times, prices = store.closes(overlaps.reading[other], days[rows].tolist())
        for j, spelling in enumerate(overlaps.reading[other].symbols):
            if (i := column.get(store.name_of(spelling))) is not None:
                fits = np.isnan(old[rows, i]) & (other_times[:, j] == times[rows, i])
                fits &= prices[:, j] > 0
                old[rows[fits], i], source[rows[fits], i] = prices[fits, j], number
    for symbol, i in column.items():
        if len(rows := np.flatnonzero((old[:, i] > 0) & (new[:, i] > 0))):
            versions = [earlier[number] for number in source[rows, i].tolist()]
            yield SharedCloses(symbol, days[rows], old[rows, i], new[rows, i], versions)


def _require_agreement(
    overlaps: Overlaps[Any], version: FileVersion[Any], closes: SharedCloses, is_rescaled: bool
) -> None:
    """Stop at a wanted close on which two daily files that are both there disagree."""
    if len(closes.days) > 1:
        agree = closes.agree_with(0)
    else:  # only a file's last close may have been provisional
        is_last = closes.days[0] == overlaps.held[closes.versions[0]][-1]
        agree = np.array([is_rescaled or is_last or closes.change(0) <= NOISE])
    for row in np.flatnonzero(~agree).tolist():
        if closes.versions[row].is_present and closes.days[row] in overlaps.store.wanted_days:
            row = row if closes.old[row] != closes.new[row] else 0
            raise DataError(
                f"{display_path(closes.versions[row].path)}, {display_path(version.path)}: "
                f"{day_name(closes.days[row])} has more than one value for {closes.symbol} "
                f"({closes.old[row]:.10g} and {closes.new[row]:.10g}), and the days that the two "
                "files share do not differ by one ratio. Remove the file that is out of date."
            )


def _notices(
    overlaps: Overlaps[Any],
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
        files = dict.fromkeys([display_path(rescaled[0].versions[0].path), name])
        command = overlaps.catalog.forget_command(*files)
        yield notice(
            "rescaled prices",
            rescaled,
            "That is taken for an adjustment, as for a split, so the returns stay as they were.",
            f"If the earlier prices were wrong instead, run `{command}`, which keeps only the days "
            "that are still in those files.",
        )
    if revised:
        condition = " if the file has that whole day" if overlaps.store.pools else ""
        yield notice(
            "revised close",
            revised,
            f"That is taken for a revision, so the new close replaces the old one{condition}.",
            "If the vendor adjusts past prices, let your downloads overlap by a few days more.",
        )


def _lies_within(days: list[int], others: list[list[int]]) -> bool:
    return min(o[0] for o in others) < days[0] and days[-1] < max(o[-1] for o in others)


def _looks_like_split(change: float) -> bool:
    """Return whether a log change is near that of a simple ratio, such as 2:1 or 5:4."""
    size = float(np.exp(change))
    simple = Fraction(size).limit_denominator(4)
    return size > SMALLEST_SPLIT and abs(size / simple - 1) < SPLIT_TOLERANCE


def _rounding(prices: Floats) -> Floats:
    """Return the relative error of prices that were rounded to the decimals that they show."""
    decimals = range(0 if prices.min() > WHOLE_PRICES else 2, 10)
    exact = (d for d in decimals if np.allclose(prices.round(d), prices, rtol=1e-12, atol=0))
    return 0.5 * 10.0 ** -next(exact, 15) / prices
