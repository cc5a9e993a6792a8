"""What a run prints when it is done."""

from rkpipe.console import shown
from rkpipe.report.tables import SIMULATED, score_table
from rkpipe.stages.fit.parameters import Fitted
from rkpipe.stages.forecast.outputs import Scored
from rkpipe.stages.study import Study


def summary(study: Study, last_stage: str) -> str:
    if last_stage not in study.headers:
        return "The input is not trades, so the work starts at `fit`."
    if "fit" not in study.headers:
        return f"The {last_stage} artifacts are in {shown(study.folder(last_stage))}"
    fit = Fitted.of(study.headers["fit"]["parameters"])
    lines = [f"{SIMULATED}."] if study.config.simulated else []
    lines.append(
        f"Model UE: k = {fit.k:.3f}, n = {fit.n:.2f}, lambda = {fit.lam:.5f}, "
        f"log likelihood {fit.log_likelihood:.2f}"
        + (" (at the edge of the parameter space)" if fit.at_edge else "")
    )
    if fit.acceptance is not None:
        sizes, r_hats = (
            [value for key, value in fit.facts().items() if key.startswith(prefix)]
            for prefix in ("ess_", "r_hat_")
        )
        lines.append(
            f"Posterior: acceptance rate {fit.acceptance:.2f}, effective sample size at least "
            f"{min(sizes):.0f}, R-hat at most {max(r_hats):.3f}"
        )
    if last_stage == "forecast":
        scored, folder = Scored.of(study.headers["forecast"]["scores"]), study.folder("forecast")
        table = score_table(scored.scores, study.config.report.published, simulated=False)
        lines += [
            "",
            table.text() if scored.days else "No day follows fit.train_end, so none is scored.",
            "",
            f"Forecast for {scored.next_day}: {shown(folder / 'next.parquet')}",
            f"Minimum-variance weights: {shown(folder / 'weights.parquet')}",
        ]
    return "\n".join(lines)
