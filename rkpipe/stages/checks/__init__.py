"""Plausibility checks on the data."""

from rkpipe.stages.study import Step

STEPS: tuple[Step, ...] = ()
