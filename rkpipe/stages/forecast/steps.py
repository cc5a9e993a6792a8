"""The steps of `forecast`, in order."""

from rkpipe.stages.forecast import outputs, predict
from rkpipe.stages.study import Step

STEPS = (
    Step("predict", "forecast", "model", predict.plan),
    Step("forecast", "forecast", "task", outputs.plan),
)
