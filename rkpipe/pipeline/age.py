"""`run.max_age`: noticing that a feed has stopped."""

from time import time_ns

import numpy as np

from rkpipe.config.calendars import day_number, load_calendar
from rkpipe.console import pluralize
from rkpipe.errors import DataError
from rkpipe.history.stored import History
from rkpipe.readers.values.units import DAY
from rkpipe.study.study import Study


def require_recent_data(study: Study) -> None:
    """Raise a DataError if too many sessions have closed since the last day in the data."""
    limit, now = study.config.run.max_age, time_ns()
    if limit is None:
        return
    if "history" in study.headers:
        history = History.of(study)
        days = [*history.days, history.record.last_day]
    else:
        days = list(study.headers.get("clean", ()))
    tomorrow = now // DAY + 1  # which has begun in the far east
    # One row that is dated in the future must not make a dead feed look alive.
    if not (last := max((day for day in days if day_number(day) <= tomorrow), default=None)):
        return
    calendar = load_calendar(study.config.calendar)
    sessions = calendar.sessions(np.arange(day_number(last), tomorrow + 1))
    if (age := np.count_nonzero((sessions.trading & (sessions.close < now))[1:])) > limit:
        raise DataError(
            f"the data end on {last}, {pluralize(int(age), 'trading day')} ago, and run.max_age is "
            f"{limit}. The results are up to date with these data. Check that new files arrive."
        )
