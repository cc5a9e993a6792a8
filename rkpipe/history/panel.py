"""A number for each day and symbol: all of the history that is ever in memory at once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints, positions
from rkpipe.readers.values.names import loose


@dataclass(frozen=True)
class Panel:
    """A table of numbers by day and symbol."""

    days: list[str]
    symbols: list[str]
    values: Floats  # (T, m), NaN where there is none

    @classmethod
    def of(
        cls, rows: Mapping[str, tuple[Iterable[str], Floats | float]], symbols: Sequence[str]
    ) -> "Panel":
        """Gather each day's symbols and values. Those not among `symbols` are passed over."""
        values = np.full((len(rows), len(symbols) + 1), np.nan)
        columns: dict[tuple[str, ...], Ints] = {}  # most days share their symbols
        for row, (names, numbers) in zip(values, rows.values(), strict=True):
            if (names := tuple(names)) not in columns:
                columns[names] = positions(names, symbols)
            row[columns[names]] = numbers
        return cls(list(rows), list(symbols), values[:, :-1])

    def at(self, days: Sequence[str], symbols: Sequence[str]) -> Floats:
        """Return the values for other days and symbols, NaN for those that the panel lacks."""
        padded = np.pad(self.values, (0, 1), constant_values=np.nan)
        return padded[np.ix_(positions(days, self.days), positions(symbols, self.symbols))]


def spelt_as(names: Sequence[str], among: Sequence[str]) -> list[str]:
    """Return each name as another input spells it, if that has one such spelling and no match."""
    exact = set(among)
    spellings = defaultdict(list)
    for name in exact - set(names):
        spellings[loose(name)].append(name)
    return [
        alike[0] if name not in exact and len(alike := spellings[loose(name)]) == 1 else name
        for name in names
    ]
