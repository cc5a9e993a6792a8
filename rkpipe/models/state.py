"""A state is a frozen dataclass of numbers, arrays and other states.

The types below mark the arrays whose last axes run over the symbols. That is all it takes to
store any state, to drop a leaver from it, and to admit a newcomer as a typical symbol.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass, replace
from functools import cache, partial
from typing import Annotated, Any, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

from rkpipe.arrays import Floats, Mask
from rkpipe.models.absence import with_newcomers
from rkpipe.models.matrices import variances

NEWCOMER_DAYS = 10  # what its starting values count for, where each symbol has its own mean

AnyState = TypeVar("AnyState")


@dataclass(frozen=True)
class BySymbol:
    """How an array of a state grows when a symbol is added."""

    axes: int  # so many last ones run over the symbols
    scaled: bool = False  # in proportion to the symbol's variance
    most: float = np.inf  # for a newcomer


Variances = Annotated[Floats, BySymbol(1, scaled=True)]
Ratios = Annotated[Floats, BySymbol(1)]
DayCounts = Annotated[Floats, BySymbol(1, most=NEWCOMER_DAYS)]
Streaks = Annotated[Floats, BySymbol(1, most=0)]
Covariances = Annotated[Floats, BySymbol(2, scaled=True)]
Correlations = Annotated[Floats, BySymbol(2)]
Window = Annotated[tuple[Floats, ...], BySymbol(2)]  # moves on by a day without a copy


def keep_symbols(state: AnyState, kept: Mask) -> AnyState:
    """Return the state with only the symbols that `kept` marks."""

    def narrowed(values: Floats, kind: BySymbol) -> Floats:
        values = values.compress(kept, axis=-1)
        return values.compress(kept, axis=-2) if kind.axes == 2 else values

    return _map_symbol_arrays(state, narrowed)


def add_symbols(state: AnyState, forecast: Floats, first: Floats) -> AnyState:
    """Append symbols whose variances are `first`, to those whose variances are `forecast`."""
    moved = forecast > 0

    def widened(values: Floats, kind: BySymbol) -> Floats:
        diagonal = variances(values) if kind.axes == 2 else values
        if kind.scaled:
            relative = diagonal[..., moved] / forecast[moved]
            new = first * relative.sum(axis=-1, keepdims=True) / max(1, moved.sum())
        else:
            new = np.minimum(diagonal.mean(axis=-1, keepdims=True), kind.most).repeat(
                len(first), -1
            )
        return with_newcomers(values, new) if kind.axes == 2 else np.append(values, new, axis=-1)

    return _map_symbol_arrays(state, widened)


def flatten(state: object, prefix: str) -> dict[str, NDArray[Any]]:
    """Return the state's arrays under dotted field names. These are stored: rename no field."""
    arrays: dict[str, NDArray[Any]] = {}
    for name, value in vars(state).items():
        path = f"{prefix}.{name}"
        arrays |= flatten(value, path) if is_dataclass(value) else {path: np.asarray(value)}
    return arrays


def unflatten(kind: type[AnyState], arrays: Mapping[str, NDArray[Any]], prefix: str) -> AnyState:
    """Rebuild a state from what `flatten` gave."""
    values: dict[str, Any] = {}
    for name, hint in _hints(kind).items():
        path = f"{prefix}.{name}"
        if hint in (int, float, bool):
            values[name] = hint(arrays[path].item())
        elif hint == Window:
            values[name] = tuple(arrays[path])
        else:
            values[name] = arrays[path] if path in arrays else unflatten(hint, arrays, path)
    return kind(**values)


def _map_symbol_arrays(state: Any, change: Callable[[Floats, BySymbol], Floats]) -> Any:
    changed = {}
    for name, hint in _hints(type(state)).items():
        value = getattr(state, name)
        if is_dataclass(value):
            changed[name] = _map_symbol_arrays(value, change)
        elif hint == Window:
            changed[name] = tuple(change(day, *hint.__metadata__) for day in value)
        elif hasattr(hint, "__metadata__"):
            changed[name] = change(value, *hint.__metadata__)
    return replace(state, **changed)


_hints: Callable[[type], dict[str, Any]] = cache(partial(get_type_hints, include_extras=True))
