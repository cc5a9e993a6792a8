"""0.2.0 misread some daily files in silence: it took a code such as -66 for a return, say."""

from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from rkpipe.engine.store import DamagedError
from rkpipe.errors import DataError
from rkpipe.ingest.daily.snapshots import Snapshot
from rkpipe.readers.tables.daily import DailyFile


def is_misread(snapshot: Snapshot, open_file: Callable[[], DailyFile]) -> bool:
    """Return whether reading the file today gives other values than the snapshot has."""
    try:
        return not all(
            old
            and new
            and (old.day, old.symbols) == (new.day, new.symbols)
            and np.array_equal(old.values, new.values, equal_nan=True)
            for old, new in zip_longest(snapshot.read(), open_file())
        )
    except (DamagedError, DataError):  # whatever needs the values will say so
        return False
