"""Where this version differs on purpose from what the releases recorded. All else must agree.

A study is named as in `0.2.0/bars`, and `*` is a wildcard. A corrected result also needs a line in
docs/upgrading.md.
"""

# (study, table, the columns whose values are corrected, or "*" if its rows are too)
CORRECTED = []

# (study, the stages that the first run after an upgrade makes again)
REDONE = [
    ("0.1.0/*", "fit forecast"),
]

# (study, a line that cron may mail after an upgrade, since the release had no such warning)
NEW_WARNINGS = []

# Stored names that are no longer written, as `stored_names` gives them. They must still be read.
RETIRED_NAMES = [
    "clean/_files/ledger.parquet *",  # the catalog has taken over these three
    "fit/_history.parquet field gone",
    "fit/_history.parquet field set_aside",
    "_files/*.parquet column stand_ins*",
]
