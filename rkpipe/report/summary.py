"""What a run prints when it is done."""

from collections import defaultdict
from collections.abc import Iterator

from rkpipe.console import counted, listed, shown
from rkpipe.report.tables import SIMULATED, Table, score_table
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
        + (" (composite likelihood)" if fit.likelihood == "composite" else "")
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
        lines += _forecast(study, Scored.of(study.headers["forecast"]["scores"]))
    return "\n".join(lines)


def _forecast(study: Study, scored: Scored) -> Iterator[str]:
    folder, span = study.folder("forecast"), f"from {scored.span.replace('_', ' ')}"
    if scored.days:
        yield f"\nScores {span}, {' to '.join(scored.days)}"
        yield score_table(scored.scores, study.config.report.published, simulated=False).text()
    else:
        yield "\nNo day follows fit.train_end, so none is scored."
    if any(row["horizon"] > 1 and row["qlike"] is not None for row in scored.horizon_scores):
        yield f"\n{_horizon_table(scored).text()}"
    if scored.risk:
        yield f"\nRisk on {scored.next_day}, {span}"
        yield _risk_table(scored).text()
    yield f"\nForecast for {scored.next_day}: {shown(folder / 'next.parquet')}"
    kind = "Long-only minimum" if study.config.forecast.long_only else "Minimum"
    yield f"{kind}-variance weights: {shown(folder / 'weights.parquet')}"
    if scored.risk:
        yield f"Each day's risk: {shown(folder / 'risk.parquet')}"


def _horizon_table(scored: Scored) -> Table:
    columns = defaultdict(list, model=[row["model"] for row in scored.scores])
    for row in scored.horizon_scores:
        columns[f"qlike, {counted(row['horizon'], 'day')}"].append(_number(row["qlike"], ".4f"))
    return Table.of_columns(columns, [])


def _risk_table(scored: Scored) -> Table:
    tests = {(row["model"], row["portfolio"], row["level"]): row for row in scored.backtest}
    portfolios = list(dict.fromkeys(row["portfolio"] for row in scored.risk))
    rows = []
    for row in sorted(scored.risk, key=lambda row: portfolios.index(row["portfolio"])):
        tested = tests[row["model"], row["portfolio"], row["level"]]
        form = ".2%" if (row["volatility"] or 0) < 1 else ",.0f"  # weights may be amounts of money
        rows.append(
            [
                *(row["portfolio"], row["model"], f"{100 * row['level']:g}%"),
                *(_number(row[figure], form) for figure in ("volatility", "var", "es")),
                f"{tested['breaches']:,} of {tested['days']:,}",
                _number(tested["bias"], ".2f"),
            ]
        )
    header = ["portfolio", "model", "level", "volatility", "VaR", "ES", "breaches", "bias"]
    notes = [
        f"{name} leaves out {listed(symbols)}, for lack of a forecast."
        for name, symbols in scored.left_out.items()
    ]
    return Table(header, rows, notes)


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
