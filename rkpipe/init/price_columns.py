"""Which columns hold the symbol and the prices, judged by their cells."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import combinations, permutations

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.init.sample import Column

LARGEST_MOVE = 0.05  # that is usual from row to row; sizes move more
WIDEST_SPREAD = 0.01
FEW_ROWS = 3  # their moves tell nothing
NEARLY_ALWAYS = 0.97
_TICKER = re.compile(r"[A-Za-z\d^][\w.:=/^&! -]{0,29}")
_NO_TICKER = re.compile(
    r"[bs]|buy|sell|bid|ask|true|false|none|trade|\d*(m|min|h|d)", re.IGNORECASE
)


def symbol_column(columns: Sequence[Column], taken: Collection[int]) -> int | None:
    """Find the first column with words that are no side or flag, or with codes like 000001."""
    for at, column in enumerate(columns):
        values = set(column.cells)
        if at in taken or not values or not all(map(_TICKER.fullmatch, values)):
            continue
        if column.is_numeric:  # a code comes before the prices, and repeats
            coded = all(re.fullmatch(r"\d{4,6}", value) for value in values)
            if coded and at < min(taken, default=0) and len(values) <= len(column.cells) / 3:
                return at
        elif not all(_NO_TICKER.fullmatch(value) or len(value) == 1 for value in values):
            return at
    return None


def price_roles(
    columns: Sequence[Column], taken: Collection[int], symbol: int | None
) -> dict[str, int]:
    """Find open, high, low and close; or bid and ask, with or without a price; or a price."""
    rows = np.ones(len(columns[0].cells), bool)
    if symbol is not None and columns[symbol].cells:
        commonest = Counter(columns[symbol].cells).most_common(1)[0][0]
        rows = np.array(columns[symbol].cells) == commonest
    numbers = {
        at: column.numbers[rows]
        for at, column in enumerate(columns)
        if at not in taken and at != symbol and column.is_numeric
    }
    prices = {at: values for at, values in numbers.items() if _is_price(values)}
    if roles := _bar_roles(prices) or _alternating_sides(numbers):
        return roles
    # Flags and lots stand still too, but they are whole numbers.
    ranked = sorted(
        prices, key=lambda at: not (prices[at] % 1 > 0).any() and _is_steady(prices[at])
    )
    if not ranked:
        return {}
    near = [at for at in ranked if _distance(prices[at], prices[ranked[0]]) < WIDEST_SPREAD][:3]
    pairs = [
        (bid, ask)
        for bid, ask in permutations(near, 2)
        if _always(prices[bid] <= prices[ask]) and (prices[bid] < prices[ask]).any()
    ]
    if not pairs:
        return {"price": ranked[0]}
    bid, ask = max(pairs, key=lambda pair: ((prices[pair[0]] < prices[pair[1]]).sum(), min(pair)))
    trade = [at for at in near if at not in (bid, ask)]
    return dict(zip(("bid", "ask", "price"), (bid, ask, *trade), strict=False))


def _alternating_sides(numbers: dict[int, Floats]) -> dict[str, int]:
    """Find a bid and an ask of which each row has only one."""
    partial = [at for at, values in numbers.items() if 0.1 < np.mean(values > 0) < 0.9]
    for first, second in combinations(partial, 2):
        is_first = numbers[first] > 0
        merged = np.where(is_first, numbers[first], numbers[second])
        if _always(is_first != (numbers[second] > 0)) and _is_price(merged):
            # From the first column's price to the second's is upwards, if the first is the bid.
            rises = np.nansum(np.sign(np.diff(merged)) * -np.diff(is_first.astype(int)))
            if rises:
                return {"bid": first, "ask": second} if rises > 0 else {"bid": second, "ask": first}
    return {}


def _is_price(numbers: Floats) -> bool:
    positive = numbers[numbers > 0]
    if len(positive) < max(1, 0.5 * len(numbers)) or (numbers < 0).mean() > 0.1:
        return False
    moves = np.diff(np.log(positive))
    if len(moves) > 20 and (moves > 0).mean() > 0.9 and not (positive % 1).any():  # an id
        return False
    return len(moves) < FEW_ROWS or bool(
        np.quantile(np.abs(moves), 0.8, method="lower") < LARGEST_MOVE
    )


def _is_steady(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    return bool((steps >= 0).all() or (steps <= 0).all() or np.nanmedian(numbers) <= 100)


def _distance(first: Floats, second: Floats) -> float:
    both = (first > 0) & (second > 0)
    return float(np.median(np.abs(np.log(first[both] / second[both])))) if both.any() else np.inf


def _always(holds: np.ndarray) -> bool:
    return bool(holds.mean() >= NEARLY_ALWAYS)


def _bar_roles(prices: dict[int, Floats]) -> dict[str, int]:
    """Find four prices of which two enclose the others. The open lies near the last close."""
    for group in combinations(list(prices)[:8], 4):
        values = np.array([prices[at] for at in group])
        if (values := values[:, (values > 0).all(axis=0)]).size == 0:
            continue
        # Among equals, the usual order stands: open, high, low, close.
        high = max((1, 2, 0, 3), key=lambda at: (values[at] == values.max(axis=0)).sum())
        others = [at for at in (2, 3, 0, 1) if at != high]
        low = max(others, key=lambda at: (values[at] == values.min(axis=0)).sum())
        first, second = sorted(set(others) - {low})
        moves = values[second] - values[first]
        if (
            _always(values[high] == values.max(axis=0))
            and _always(values[low] == values.min(axis=0))
            and _distance(values[high], values[low]) < LARGEST_MOVE
            and (len(moves) < 20 or max((moves > 0).mean(), (moves < 0).mean()) < NEARLY_ALWAYS)
        ):
            usual = np.abs(values[first, 1:] - values[second, :-1]).sum()
            if np.abs(values[second, 1:] - values[first, :-1]).sum() < 0.8 * usual:
                first, second = second, first
            roles = {"open": first, "high": high, "low": low, "close": second}
            return {role: group[at] for role, at in roles.items()}
    return {}


def volume_column(columns: Sequence[Column], after: int) -> int | None:
    """Find the first column of numbers after a bar's prices that moves as no price does."""
    following = range(after + 1, len(columns))
    sizes = (
        at for at in following if columns[at].is_numeric and not (columns[at].numbers < 0).any()
    )
    return next((at for at in sizes if not _is_price(columns[at].numbers)), None)
