"""Matching the many spellings of a ticker, while share classes stay apart."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby

from rkpipe.errors import DataError

_OTHER_SECURITY = re.compile(r"[A-Z]+(p[A-Z]?|r|w[A-Z]?)+(i|cl)?")


@lru_cache(maxsize=100_000)
def dotted(symbol: str) -> str:
    """Write BRK B as BRK.B."""
    return ".".join(symbol.split())


def capitals(symbol: str) -> str:
    """Return a symbol in capitals, unless small letters mark another security, as in TpC."""
    return symbol if _OTHER_SECURITY.fullmatch(symbol) and not symbol.istitle() else symbol.upper()


@lru_cache(maxsize=100_000)
def loose(symbol: str) -> str:
    """Return the key that BRK.B, BRK B, brk-b and BRKB have in common.

    The small letters that mark a preferred share, a right or a warrant stay: TpC is not TPC.
    """
    letters = re.sub(r"[ ./_-]", "", symbol)
    return letters if _OTHER_SECURITY.fullmatch(letters) else letters.upper()


def spelt_alike(symbols: Collection[str]) -> list[list[str]]:
    """Return the groups of symbols that differ only in punctuation, or in case."""
    groups = groupby(sorted(sorted(symbols), key=loose), key=loose)
    return [alike for _, group in groups if len(alike := list(group)) > 1]


@dataclass(frozen=True)
class Selection:
    """The symbols that the user wants (None for all), and old tickers with their new ones."""

    wanted: Sequence[str] | None
    rename: Mapping[str, str]

    @cached_property
    def _new_names(self) -> dict[str, str]:
        return {loose(old): new for old, new in self.rename.items()}

    @cached_property
    def _wanted_loosely(self) -> set[str]:
        return {loose(symbol) for symbol in self.wanted or ()}

    def current(self, spelling: str) -> str:
        """Return the ticker after any renaming."""
        return self._new_names.get(loose(spelling), spelling)

    def may_want(self, spelling: str) -> bool:
        """Tell whether a spelling matches a wanted symbol, at least loosely."""
        return self.wanted is None or loose(self.current(spelling)) in self._wanted_loosely

    def names(self, spellings: Collection[str], where: object) -> dict[str, str]:
        """Return the name under which each wanted spelling is kept.

        An exact match shuts out looser ones, so ABC and AB.C are never merged.
        """
        current = {spelling: self.current(spelling) for spelling in spellings}
        if self.wanted is None:
            return current
        exact = {dotted(symbol): symbol for symbol in self.wanted}
        chosen = {name: exact[dotted(name)] for name in current.values() if dotted(name) in exact}
        others = sorted(set(current.values()) - set(chosen))
        for symbol in set(self.wanted) - set(chosen.values()):
            matches = [name for name in others if loose(name) == loose(symbol)]
            if len({name.upper() for name in matches}) > 1:
                raise DataError(
                    f"{where}: {symbol} could mean {' or '.join(matches)}. "
                    "Spell it in `symbols` as the file does."
                )
            chosen.update(dict.fromkeys(matches, symbol))
        return {spelling: chosen[name] for spelling, name in current.items() if name in chosen}
