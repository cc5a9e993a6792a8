"""Where this version differs on purpose from what the releases recorded. All else must agree.

A study is named as in `0.2.0/bars`, and `*` is a wildcard. A corrected result also needs a line in
docs/upgrading.md.
"""

WITH_PORTFOLIOS = ("0.2.0/bars", "0.2.0/bars_with_gaps", "0.2.0/prices_*")

# (study, table, the columns whose values are corrected, or "*" if its rows are too)
CORRECTED = [
    # A portfolio earns its profit, and no weighted logarithm. Its tail is learnt from that.
    *((study, "forecast/risk.parquet", "return var es") for study in WITH_PORTFOLIOS),
    *((study, "forecast/backtest.parquet", "bias") for study in WITH_PORTFOLIOS),
    # `equal` keeps an absent symbol.
    ("0.2.0/bars_with_gaps", "forecast/risk.parquet", "volatility"),
    # The return after a gap in daily prices is no longer lost, so the symbol is present again.
    ("0.2.0/prices_with_gaps", "forecast/*", "*"),
]

# (study, a symbol and a day on which it has a return now)
NO_LONGER_ABSENT = [
    ("0.2.0/prices_with_gaps", ("B", "2007-07-02")),
]

# (study, the days that its last file set aside, and that count again once that file is gone)
SET_ASIDE = [("0.3.0/prices_rolling", 1)]

# (study, the stages that the first run after an upgrade makes again)
REDONE = [
    ("0.1.0/*", "fit forecast"),
    *((study, "fit forecast findings/daily") for study in WITH_PORTFOLIOS),
]

# (study, a line that cron may mail after an upgrade, since the release had no such warning)
NEW_WARNINGS = [
    ("*", "*the input has nothing for*"),
]

# Stored names that are no longer written, as `stored_names` gives them. They must still be read.
RETIRED_NAMES = [
    "clean/* setting revision: 1",  # it is compared by its effect
    "clean/_files/ledger.parquet *",  # the catalog has taken over these three
    "fit/_history.parquet field gone",
    "fit/_history.parquet field set_aside",
    "_files/*.parquet column stand_ins*",
    "forecast/_states/*.ledger.parquet column returns*",  # the history gives these two
    "forecast/_states/*.ledger.parquet column left_out*",
]
