"""Compiling the few loops that numpy cannot make fast."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (or numba would import it later, while another thread might)
from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Return a decorator that compiles on the first call, and keeps the result on disk.

    The compiled function releases the GIL. numba notices changes to a function's own file only:
    after changing one that is called from another file, change that file too.
    """

    def compile_function(function: Function) -> Function:
        try:
            dispatcher = njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:  # there is no folder that numba may write to
            return njit(nogil=True, **options)(function)
        if hasattr(dispatcher, "_cache"):  # numba has no public way to reach it
            dispatcher._cache = _TolerantCache(dispatcher._cache)
        return dispatcher

    return compile_function


class _TolerantCache:
    """numba's cache, except that damage or a full disk only costs the time to compile."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(*arguments)
