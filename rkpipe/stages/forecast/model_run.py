"""One model's run through the days: where its results are stored, and which of them still hold.

Each day has a key, which digests it and all the days before. What is stored under a day's key and
the model's own is what a run from nothing would give, whatever has changed after that day.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from rkpipe.config.keys import Config
from rkpipe.engine.store import Recipe, Record, digest, read_header
from rkpipe.history.portfolios import Portfolio, portfolios
from rkpipe.history.stored import History
from rkpipe.models import LEAVE_AFTER, MODELS, Settings
from rkpipe.stages.fit.parameters import study_settings
from rkpipe.stages.forecast import v0_2
from rkpipe.study.study import Study

STATES, COVARIANCES = "_states", "covariances.parquet"
STATE_VERSION = "2"  # raise it when a model or its state changes
CHECKPOINT_SPACINGS = (16, 128, 1024)  # the last two multiples of each are kept, for corrections
_MODEL_KEYS = ("forecast.decay", "forecast.span", "forecast.horizons", "forecast.long_only")


@dataclass(frozen=True)
class StoredForecasts(Record):
    """Which forecasts a file of matrices holds."""

    first: int = 0  # the position of its first day
    keys: Sequence[str] = ()  # of its days
    models: Sequence[str] = ()  # the fingerprints of their recipes

    @classmethod
    def by(cls, runs: Sequence["ModelRun"], days: range) -> "StoredForecasts":
        models = [run.recipe.fingerprint for run in runs]
        return cls(days.start, runs[0].day_keys[days.start : days.stop], models)


@dataclass(frozen=True)
class ModelRun:
    """A model with its days. A day is given by its position among the usable ones."""

    model: str
    recipe: Recipe  # all that it depends on but the days
    day_keys: Sequence[str]
    day_inputs: dict[str, str]  # all days together, as inputs of a recipe
    folder: Path
    history: History
    config: Config
    settings: Settings
    portfolios: Sequence[Portfolio]

    @property
    def scored_days(self) -> range:
        return range(len(self.day_keys))[self.config.fit.train_end : self.config.forecast.end]

    @property
    def published_days(self) -> range:
        """Return the scored days whose matrices covariances.parquet is to hold."""
        most = self.config.forecast.keep_days
        return self.scored_days[0 if most is None else max(0, len(self.scored_days) - most) :]

    @property
    def checkpoint_days(self) -> list[int]:
        """Return the numbers of days after which the model's state is stored, in order."""
        if not MODELS[self.model].has_state:
            return []
        days = len(self.day_keys)
        earlier = {(days // step - back) * step for step in CHECKPOINT_SPACINGS for back in (0, 1)}
        first = self.config.fit.train_end  # a correction before that changes the fit
        return sorted(count for count in {days, *earlier} if count >= first)

    @property
    def daily_scores_path(self) -> Path:
        return self.path("ledger")

    @property
    def next_path(self) -> Path:
        """Return the file of the next day's forecast, and of those over each horizon."""
        return self.path("next")

    @property
    def unpublished_path(self) -> Path:
        """Return the file in which matrices wait until covariances.parquet has them."""
        return self.path("fresh")

    def path(self, name: str | int) -> Path:
        """Return a private file of the model. A number names the checkpoint after so many days."""
        return self.folder / STATES / f"{self.model}.{name}.parquet"

    def key(self, days: int) -> str:
        """Return the key of what the model has made of so many days."""
        return f"{self.recipe.fingerprint} {self.day_keys[days - 1]}"

    def stored_checkpoints(self) -> dict[int, Path]:
        """Return every checkpoint on disk, outdated or not, by its number of days."""
        paths = (self.folder / STATES).glob(f"{self.model}.*.parquet")
        return {int(name): path for path in paths if (name := path.suffixes[0][1:]).isdecimal()}

    def has_checkpoint(self, days: int) -> bool:
        header = read_header(self.path(days)) if days <= len(self.day_keys) else None
        return header is not None and header.fingerprint == self.key(days)

    def days_missing_from(self, path: Path, wanted: range) -> range:
        """Return the wanted days, from the first one whose forecast is not in this file."""
        header = read_header(path)
        stored = StoredForecasts.of(header) if header else StoredForecasts()
        if self.recipe.fingerprint not in stored.models:
            return wanted
        keys = dict(enumerate(stored.keys, stored.first))
        first = next((t for t in wanted if keys.get(t) != self.day_keys[t]), wanted.stop)
        return range(first, wanted.stop)


def model_runs(study: Study) -> list[ModelRun]:
    """Return a run for each of `forecast.models`."""
    config, history = study.config, History.of(study)
    held = portfolios(study, [*history.symbols, *(config.symbols or ())])
    day_keys, day_inputs = _day_keys(history, held, config)
    folder = study.folder("forecast")
    runs = []
    for model in config.forecast.models:
        settings = study_settings(study, model)
        keys = list(_MODEL_KEYS)
        if not MODELS[model].has_state:
            keys.append("run.seed")
        if config.leave_after != LEAVE_AFTER:
            keys.append("leave_after")
        inputs = {"the model": f"{model} {STATE_VERSION}", "the fit": digest(asdict(settings))}
        recipe = Recipe(study.settings("fit.train_end", *keys), inputs)
        runs.append(
            ModelRun(model, recipe, day_keys, day_inputs, folder, history, config, settings, held)
        )
    return runs


def _day_keys(
    history: History, held: Sequence[Portfolio], config: Config
) -> tuple[list[str], dict[str, str]]:
    """Return each day's key, and the inputs of a recipe that stand for all the days."""
    holdings = [portfolio.day_digests(history, config) for portfolio in held]
    inputs = {"the data": digest(history.record.digests), "the holdings": digest(holdings)}
    corrected = v0_2.first_corrected_day(history, config)
    if corrected is not None:
        inputs[v0_2.CORRECTION] = history.days[corrected]
    keys = [""]
    for t, digests in enumerate(zip(history.record.digests, *holdings, strict=True)):
        keys.append(digest([keys[-1], *digests, *([v0_2.CORRECTION] if t == corrected else [])]))
    return keys[1:], inputs
