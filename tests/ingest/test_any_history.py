"""However a study came about, it equals a run from nothing on all the data ever given."""

import gzip
import os
import shutil
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path
from unittest.mock import patch

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from tests.support import DAYS, HEADER, Project, assert_same_artifacts, random_day

USUAL = {"input": {"trades": "raw"}, "fit": {"burn_in": 1, "train_end": 3}, "run": {"jobs": 1}}
EXAMPLES = int(os.environ.get("RKPIPE_STATEFUL_EXAMPLES", "3"))  # try 50 for a longer search
CHANGES = [
    f"dates.start={DAYS[1]}",
    f"dates.start={DAYS[3]}",
    f"dates.end={DAYS[3]}",
    "symbols=[B,A]",
    "clean.resolution=1min",
    "clean.outliers=true",
    "clean.exchange=N",
    "kernel.jitter=30",
    "forecast.models=[ewma]",
    "universe=changing",
]
FILES = st.tuples(st.sampled_from(DAYS[:6]), st.sampled_from(["AB", "C"]))
NUMBERS = st.integers(0, 999)


class Killed(BaseException):
    pass


class Nights(RuleBasedStateMachine):
    @initialize()
    def start(self):
        self.project = Project(Path(tempfile.mkdtemp()) / "study").configure(**USUAL)
        self.truth, self.paths, self.names = {}, {}, count()
        self.read = set()  # the files that a usual run has seen as they are
        for day in DAYS[:4]:
            for symbols in ("AB", "C"):
                self.add_or_correct((day, symbols), 0)
        self.run_as_usual(False)

    @rule(file=FILES, seed=NUMBERS)
    def add_or_correct(self, file, seed):
        rows = random_day(file[0], file[1], trades=60, seed=2 * seed + len(file[1]))
        self.truth[file] = content = "\n".join([HEADER, *rows, ""]).encode()
        name = self.paths[file].name if file in self.paths else f"{next(self.names)}.csv"
        packed = gzip.compress(content) if name.endswith("gz") else content
        self.paths[file] = self.project.write(f"raw/{name}", packed)
        self.read.discard(file)

    @rule(file=FILES, compress=st.booleans())
    def rename(self, file, compress):
        if old := self.paths.get(file):
            suffix = ".gz" if compress else old.suffix
            self.paths[file] = new = old.rename(old.with_name(f"{next(self.names)}{suffix}"))
            if compress:
                new.write_bytes(gzip.compress(self.truth[file]))
                self.read.discard(file)

    @rule(files=st.lists(FILES, min_size=1, max_size=6))
    def archive(self, files):
        for file in self.read.intersection(files, self.paths):
            self.paths.pop(file).unlink()

    @rule(force=st.booleans())
    def run_as_usual(self, force):
        self.project("run", *["--force"] * force)
        self.read = set(self.truth)

    @rule(change=st.sampled_from(CHANGES), until=st.sampled_from(["clean", "forecast"]))
    def run_with(self, change, until):
        self.project("run", "--set", change, "--until", until, status=None)

    @rule(change=st.sampled_from(["run.seed=0", *CHANGES]), writes=st.integers(0, 25))
    def run_and_be_killed(self, change, writes):
        left, replace = iter(range(writes)), Path.replace

        def replace_or_die(*arguments):
            if next(left, None) is None:
                raise Killed
            return replace(*arguments)

        with patch.object(Path, "replace", replace_or_die), suppress(Killed):
            self.project("run", "--set", change, status=None)

    @rule(number=NUMBERS, remove=st.booleans())
    def damage_a_result(self, number, remove):
        names = self.project.artifacts()
        path = self.project.out / names[number % len(names)]
        content = path.read_bytes()
        path.unlink()
        if not remove:
            path.write_bytes(content[:30] + bytes([content[30] ^ 1]) + content[31:])

    def teardown(self):
        if not hasattr(self, "project"):
            return
        fresh = Project(self.project.folder.with_name("fresh")).configure(**USUAL)
        for number, content in enumerate(self.truth.values()):
            fresh.write(f"raw/{number}.csv", content)
        for project in (self.project, fresh):
            project("run")
        assert_same_artifacts(self.project, fresh)
        shutil.rmtree(fresh.folder.parent)


TestNights = Nights.TestCase
TestNights.settings = settings(max_examples=EXAMPLES, stateful_step_count=12)
