"""Plausibility checks. They only speak: no result depends on them.

`jumps` and `series` judge arrays; `prices` and `daily` are the steps that put that in words.
"""

from rkpipe.stages.checks import daily, prices
from rkpipe.stages.study import Step

STEPS = (
    Step("check prices", "sync", "task", prices.plan, advisory=True),
    Step("check days", "fit", "task", daily.plan, advisory=True),
)
