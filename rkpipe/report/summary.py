"""What a run prints when it is done."""

from collections.abc import Iterator

from rkpipe.console import display_path
from rkpipe.report import tables
from rkpipe.stages.fit.parameters import Fitted
from rkpipe.stages.forecast.outputs import Scored
from rkpipe.study.study import Study


def summary(study: Study, last_stage: str) -> str:
    """Return the fit, the scores and the risk of a run that ended with `last_stage`."""
    if last_stage not in study.headers:
        return "The input is daily, so the work starts at `fit`."
    lines: list[str] = []
    if fit := study.headers.get("fit", {}).get("parameters"):
        lines += _fit(Fitted.of(fit))
    if last_stage == "forecast":
        lines += _forecast(study, Scored.of(study.headers["forecast"]["scores"]))
    if not lines:
        return f"The {last_stage} artifacts are in {display_path(study.folder(last_stage))}"
    return "\n".join([f"{tables.SIMULATED}.", *lines] if study.config.simulated else lines).lstrip()


def _fit(fit: Fitted) -> Iterator[str]:
    yield (
        f"Model UE: k = {fit.k:.3f}, n = {fit.n:.2f}, lambda = {fit.lam:.5f}, "
        f"log likelihood {fit.log_likelihood:.2f}"
        + (" (composite likelihood)" if fit.likelihood == "composite" else "")
        + (" (at the edge of the parameter space)" if fit.at_edge else "")
    )
    if fit.acceptance is not None:
        size = min(value for key, value in fit.facts().items() if key.startswith("ess_"))
        r_hat = max(value for key, value in fit.facts().items() if key.startswith("r_hat_"))
        yield (
            f"Posterior: acceptance rate {fit.acceptance:.2f}, effective sample size at least "
            f"{size:.0f}, R-hat at most {r_hat:.3f}"
        )


def _forecast(study: Study, scored: Scored) -> Iterator[str]:
    folder = study.folder("forecast")
    span = tables.span_in_words(scored.span)
    year = tables.days_a_year(study.config, scored)
    if scored.days:
        yield f"\nScores {span}, {' to '.join(scored.days)}"
        yield tables.score_table(scored.scores, study.config.report.published, year).text()
    else:
        yield "\nNo day follows fit.train_end, so none is scored."
    if horizons := tables.horizon_table(scored.horizon_scores):
        yield f"\n{horizons.text()}"
    if scored.risk:
        yield f"\nRisk on {scored.next_day}, {span}"
        models = tables.best_first([row["model"] for row in scored.scores])
        yield tables.risk_table(scored, models, year).text()
    yield f"\nForecast for {scored.next_day}: {display_path(folder / 'next.parquet')}"
    kind = "Long-only minimum" if study.config.forecast.long_only else "Minimum"
    yield f"{kind}-variance weights: {display_path(folder / 'weights.parquet')}"
    if scored.risk:
        yield f"Each day's risk: {display_path(folder / 'risk.parquet')}"
