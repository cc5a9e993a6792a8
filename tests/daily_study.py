"""A small study of daily returns and covariances, and the returns that its models see."""

import numpy as np
import pandas as pd

from tests.ingest.downloads import history
from tests.support import DAYS, draw_measures

SHORT = {"burn_in": 4, "train_end": 8}
Y, RETURNS = draw_measures(len(DAYS), 3)
R = pd.DataFrame(RETURNS, pd.Index(DAYS, name="date"), list("ABC"))
COVARIANCES = pd.DataFrame(
    {
        f"{R.columns[i]}_{R.columns[j]}": Y[:, i, j]
        for i, j in zip(*np.tril_indices(3), strict=True)
    },
    R.index,
)


def returns(project):
    stored = history(project)
    return pd.DataFrame(stored.returns(), pd.Index(stored.days, name="date"), stored.symbols)


def assert_returns(project, expected):
    pd.testing.assert_frame_equal(returns(project), expected, rtol=1e-12, check_column_type=False)


def study_of(project, universe="fixed", **kinds):
    """Each kind of input is a folder with these tables."""
    for kind, tables in kinds.items():
        for name, table in tables.items():
            project.write(f"{kind}/{name}.csv", table.to_csv())
    return project.configure(input={kind: kind for kind in kinds}, fit=SHORT, universe=universe)
