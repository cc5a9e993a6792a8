"""Compiling the few loops that numpy cannot make fast."""

from collections.abc import Callable
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (or numba would import it later, while another thread might)
from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """On first call. The result releases the GIL, and is kept on disk for later runs.

    numba notices changes to a function's own file only: after changing one that is called from
    another file, change that file too.
    """

    def compile_function(function: Function) -> Function:
        try:
            return njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:  # there is no folder that numba may write to
            return njit(nogil=True, **options)(function)

    return compile_function
