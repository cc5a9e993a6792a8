"""Whatever was downloaded, a study equals one from nothing on what plain pandas makes of it all."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.ingest import downloads
from tests.ingest.downloads import CLOSES, KINDS, OF_PRICES
from tests.support import Project

WINDOW = 6
EXAMPLES = int(os.environ.get("RKPIPE_STATEFUL_EXAMPLES", "2"))  # try 50 for a longer search
SYMBOLS = st.sampled_from("BC")
DERIVED = [
    "fit",
    "findings",
    "forecast",
    "kernel",
    "sync",
    "clean/_counts",
    "clean/2*",
    "_files/*.*",
]


def oracle(given, has_columns):
    """`given` has (name, table) for each download, and the last one is in its place."""
    *earlier, (name, present) = given
    table = pd.DataFrame()
    for old_name, old in earlier:
        old = old[old.index < present.index[0]] if old_name == name else old
        table = old.combine_first(table)
    if has_columns:  # an empty cell is a statement, which a missing trade is not
        table.loc[table.index.isin(present.index), table.columns.isin(present.columns)] = np.nan
    return present.combine_first(table).rename_axis("date")


class Killed(BaseException):
    pass


class Downloads(RuleBasedStateMachine):
    kind = None

    @initialize()
    def start(self):
        self.project = downloads.configure(Project(Path(tempfile.mkdtemp()) / "study"), self.kind)
        self.closes, self.scale = CLOSES.copy(), pd.Series(1.0, CLOSES.columns)
        self.given, self.name, self.end = [], "0.csv", WINDOW
        self.deliver(self.window(0))
        self.project("run", "--until", "fit")

    def window(self, step=1):
        self.end += step
        return self.closes[self.end - WINDOW : self.end]

    def deliver(self, closes):
        self.is_whole = closes.shape == (WINDOW, 3) and closes.notna().all(axis=None)
        self.given.append((self.name, downloads.cells(self.kind, closes)))
        downloads.download(self.project, self.kind, closes * self.scale[closes.columns], self.name)

    def night(self, closes, *options):
        self.deliver(closes)
        result = self.project("run", "--until", "fit", "--quiet", *options, status=None)
        assert result.exit_code == 0 or "usable days" in result.stderr, result.stderr

    @rule(step=st.integers(0, 2))
    def roll(self, step):
        self.night(self.window(step))

    @rule(days=st.integers(1, WINDOW - 1))
    def fragment(self, days):
        self.night(self.window()[:days])

    @rule(symbol=SYMBOLS, is_dropped=st.booleans())
    def lose_a_column(self, symbol, is_dropped):
        window = self.window()
        self.night(window.drop(columns=symbol) if is_dropped else window.assign(**{symbol: np.nan}))

    @rule(row=st.integers(1, WINDOW - 2))
    def lose_a_row(self, row):
        self.night((window := self.window()).drop(window.index[row]))

    @precondition(lambda self: self.is_whole)
    @rule(symbol=SYMBOLS, is_from_last_date=st.booleans())
    def revise(self, symbol, is_from_last_date):
        self.closes.loc[self.closes.index[self.end - 1], symbol] *= 1.02
        self.night(self.window()[-2 if is_from_last_date else 0 :])

    @precondition(lambda self: self.is_whole and self.kind in OF_PRICES and self.name == "0.csv")
    @rule(symbol=SYMBOLS, ratio=st.sampled_from([0.99, 0.8, 0.5]))
    def rescale(self, symbol, ratio):
        self.scale[symbol] *= ratio
        self.night(self.window())

    @rule()
    def take_a_new_name(self):
        (self.project.folder / "raw" / self.name).unlink()
        self.name = f"{self.end}.csv"
        self.night(self.window())

    @rule()
    def be_refused(self):
        self.night(self.window(), "--set", "fit.train_end=99")

    @rule(writes=st.integers(0, 14))
    def be_killed(self, writes):
        left, replace = iter(range(writes)), Path.replace

        def replace_or_die(*arguments):
            if next(left, None) is None:
                raise Killed
            return replace(*arguments)

        window = self.window()
        with patch.object(Path, "replace", replace_or_die), suppress(Killed):
            self.night(window)
        self.project("run", "--until", "fit")

    @precondition(lambda self: self.is_whole)
    @rule()
    def forget(self):
        self.project("forget", f"raw/{self.name}")
        self.given = [*(pair for pair in self.given if pair[0] != self.name), self.given[-1]]
        self.project("run", "--until", "fit")

    @rule(pattern=st.sampled_from(DERIVED))
    def delete_results(self, pattern):
        for path in list(self.project.out.glob(pattern)):
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def teardown(self):
        if not hasattr(self, "project"):
            return
        fresh = downloads.configure(Project(self.project.folder.with_name("fresh")), self.kind)
        table = oracle(self.given, has_columns=self.kind not in ("trades", "bars"))
        fresh.write("raw/all.csv", downloads.text(self.kind, table))
        if fresh("run", "--until", "fit", status=None).exit_code == 0:
            self.project("run", "--until", "fit")
            downloads.assert_same_history(self.project, fresh)
            assert "would run" not in self.project("run", "--until", "fit", "--dry-run").stdout
        else:
            self.project("run", "--until", "fit", status=1)
        shutil.rmtree(fresh.folder.parent)


@pytest.mark.parametrize("kind", KINDS)
def test_a_study_is_what_pandas_makes_of_all_its_downloads(kind):
    machine = type(kind, (Downloads,), {"kind": kind})
    steps = settings(max_examples=EXAMPLES, stateful_step_count=10, phases=[Phase.generate])
    run_state_machine_as_test(machine, settings=steps)
