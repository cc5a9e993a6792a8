"""One model's way through the days: where its results are stored, and which of them still hold.

Each day has a key, which digests it and all the days before. What is stored under a day's key and
the model's own is what a run from nothing would give, whatever has changed after that day.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import takewhile
from pathlib import Path

from rkpipe.config.keys import Config
from rkpipe.engine.store import Recipe, Record, digest, read_header
from rkpipe.history.portfolios import Portfolio, portfolios
from rkpipe.history.stored import History
from rkpipe.models import MODELS, Settings
from rkpipe.stages.fit.parameters import model_settings
from rkpipe.study.study import Study

STATES, COVARIANCES = "_states", "covariances.parquet"
FORM = "2"  # of what is stored. Raise it when a model or its state changes
SPACINGS = (16, 128, 1024)  # the last two multiples of each keep a state, for corrections
_SETTINGS = ("decay", "span", "horizons", "long_only")


@dataclass(frozen=True)
class Kept(Record):
    """Which forecasts a file of matrices holds."""

    first: int = 0  # the position of its first day
    keys: Sequence[str] = ()  # of its days
    models: Sequence[str] = ()  # their keys

    @classmethod
    def by(cls, courses: Sequence["Course"], days: range) -> "Kept":
        models = [course.basis.fingerprint for course in courses]
        return cls(days.start, courses[0].keys[days.start : days.stop], models)


@dataclass(frozen=True)
class Course:
    model: str
    basis: Recipe  # all that it depends on but the days
    keys: Sequence[str]  # of the days
    folder: Path
    history: History
    config: Config
    settings: Settings
    portfolios: Sequence[Portfolio]

    @property
    def scored(self) -> range:
        """The positions of the days that count."""
        return range(len(self.keys))[self.config.fit.train_end : self.config.forecast.end]

    @property
    def kept(self) -> range:
        """Of those, the ones whose matrices are wanted."""
        most = self.config.forecast.keep_days
        return self.scored[0 if most is None else max(0, len(self.scored) - most) :]

    @property
    def stops(self) -> list[int]:
        """The numbers of days after which the state is stored, in order."""
        days = len(self.keys)
        stops = {days} | {(days // step - back) * step for step in SPACINGS for back in (0, 1)}
        first = self.config.fit.train_end  # a correction before that changes the fit
        return sorted(n for n in stops if n >= first) if MODELS[self.model].has_state else []

    def key(self, days: int) -> str:
        """Of what the model has made of so many days."""
        return f"{self.basis.fingerprint} {self.keys[days - 1]}"

    def path(self, kind: str | int) -> Path:
        """`ledger`, `next`, `fresh`, or the state after so many days."""
        return self.folder / STATES / f"{self.model}.{kind}.parquet"

    def states(self) -> dict[int, Path]:
        """Every stored one, by its number of days."""
        paths = self.path(0).parent.glob(f"{self.model}.*.parquet")
        return {int(kind): path for path in paths if (kind := path.suffixes[0][1:]).isdecimal()}

    def has_state(self, days: int) -> bool:
        header = read_header(self.path(days)) if days <= len(self.keys) else None
        return header is not None and header.fingerprint == self.key(days)

    def lacking(self, wanted: range, path: Path) -> range:
        """The wanted days, from the first one whose forecast is not in this file."""
        kept = Kept.of(header) if (header := read_header(path)) else Kept()
        if self.basis.fingerprint not in kept.models:
            return wanted
        stored = dict(enumerate(kept.keys, kept.first))
        return wanted[sum(1 for _ in takewhile(lambda t: stored.get(t) == self.keys[t], wanted)) :]


def courses(study: Study) -> list[Course]:
    config, history = study.config, History.of(study)
    settings = model_settings(study.headers["fit"]["parameters"], config.forecast)
    held = portfolios(study, [*history.symbols, *(config.symbols or ())])
    keys, key = [], ""
    for day, own in zip(history.days, history.digests, strict=True):
        key = digest([key, own, *(portfolio.digest_on(day) for portfolio in held)])
        keys.append(key)

    def basis(model: str) -> Recipe:
        sampled = [] if MODELS[model].has_state else ["run.seed"]
        named = ["fit.train_end", *(f"forecast.{key}" for key in _SETTINGS), *sampled]
        inputs = {"the model": f"{model} {FORM}", "the fit": digest(asdict(settings))}
        return Recipe(study.settings(*named), inputs)

    folder = study.folder("forecast")
    return [
        Course(model, basis(model), keys, folder, history, config, settings, held)
        for model in config.forecast.models
    ]
