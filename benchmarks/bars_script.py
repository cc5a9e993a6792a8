"""What a user would write in pandas, from Moscow's bars to realized covariances."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

closes = {}
for path in sorted(Path(sys.argv[1]).glob("*.csv.gz")):
    bars = pd.read_csv(path, index_col="datetime", parse_dates=True)
    closes[path.name] = bars["close"].groupby(level=0).median()
prices = np.log(pd.DataFrame(closes).between_time("10:00", "18:40"))
days = prices.groupby(prices.index.normalize())
returns = (day.ffill().diff().fillna(0).to_numpy() for _, day in days)
np.save(sys.argv[2], [r.T @ r for r in returns])
