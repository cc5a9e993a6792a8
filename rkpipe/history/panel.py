"""A number for each day and symbol: all of the history that is ever in memory at once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.readers.values.names import loose


@dataclass(frozen=True)
class Panel:
    days: list[str]
    symbols: list[str]
    values: Floats  # (T, m), NaN where there is none

    @classmethod
    def of(
        cls, rows: Mapping[str, tuple[Iterable[str], Floats | float]], symbols: Sequence[str]
    ) -> "Panel":
        """From each day's own symbols and values. Those not among `symbols` are passed over."""
        values = np.full((len(rows), len(symbols) + 1), np.nan)
        columns: dict[tuple[str, ...], Ints] = {}  # most days share their symbols
        for row, (own, numbers) in zip(values, rows.values(), strict=True):
            if (own := tuple(own)) not in columns:
                columns[own] = _positions(own, symbols)
            row[columns[own]] = numbers
        return cls(list(rows), list(symbols), values[:, :-1])

    def at(self, days: Sequence[str], symbols: Sequence[str]) -> Floats:
        """The values for other days and symbols, NaN for those that the panel lacks."""
        padded = np.pad(self.values, (0, 1), constant_values=np.nan)
        return padded[np.ix_(_positions(days, self.days), _positions(symbols, self.symbols))]


def _positions(names: Sequence[str], among: Sequence[str]) -> Ints:
    position = {name: i for i, name in enumerate(among)}
    return np.array([position.get(name, -1) for name in names], np.int64)


def spelt_as(names: Sequence[str], among: Sequence[str]) -> list[str]:
    """Each name as another input spells it, where it has one such spelling and no exact match."""
    exact, alike = set(among), defaultdict(list)
    for name in exact - set(names):
        alike[loose(name)].append(name)
    return [
        own[0] if name not in exact and len(own := alike[loose(name)]) == 1 else name
        for name in names
    ]
