"""The tables of results, and their forms as text, Markdown and LaTeX."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rkpipe.stages.forecast.outputs import SCORES

if TYPE_CHECKING:
    import pandas as pd

CONFIDENCE = 0.9
SIMULATED = "Simulated data"
_FORMATS = {"mvp": ".6f", "pllh": ".1f", "qlike": ".4f", "k": ".2f", "n": ".2f", "lam": ".4f"}
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
Published = Mapping[str, Mapping[Any, float]]


@dataclass(frozen=True)
class Table:
    """Cells are text. The first column is set left, and the others right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    @classmethod
    def of_columns(cls, columns: Mapping[str, Sequence[str]], notes: Sequence[str]) -> "Table":
        return cls(list(columns), list(zip(*columns.values(), strict=True)), notes)

    def text(self) -> str:
        return "\n".join([*("  ".join(row).rstrip() for row in self._aligned()), *self.notes])

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([\\|*_<>`\[\]])", r"\\\1", text)

        rows = [list(map(escaped, row)) for row in (self.header, *self.rows)]
        rows.insert(1, [":--", *["--:"] * (len(self.header) - 1)])
        lines = [f"| {' | '.join(row)} |" for row in rows]
        return "\n".join([*lines, "", *map(escaped, self.notes)]) + "\n"

    def latex(self) -> str:
        def escaped(text: str) -> str:
            text = "".join(_LATEX.get(character, character) for character in text)
            return re.sub(r"^-(?=\d)", "$-$", text)

        header, *rows = (
            " & ".join(map(escaped, row)) + r" \\" for row in (self.header, *self.rows)
        )
        width = len(self.header)
        notes = [
            rf"\multicolumn{{{width}}}{{l}}{{\footnotesize {escaped(note)}}} \\"
            for note in self.notes
        ]
        opening = [r"% Needs \usepackage{booktabs}", rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}"]
        body = [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", *notes]
        return "\n".join([*opening, *body, r"\end{tabular}"]) + "\n"

    def _aligned(self) -> list[list[str]]:
        rows = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows]


def score_table(
    scores: Sequence[Mapping[str, Any]], published: Published, simulated: bool
) -> Table:
    """Scores that the input cannot give are left out."""
    columns = {
        "model": [row["model"] for row in scores],
        "days": [str(row["days"]) for row in scores],
    }
    available = [score for score in SCORES if any(row[score] is not None for row in scores)]
    for score in available:
        columns[score] = [_number(row[score], _FORMATS[score]) for row in scores]
        theirs = [published.get(row["model"], {}).get(score) for row in scores]
        if any(value is not None for value in theirs):
            columns[f"published {score}"] = [_number(value, "g") for value in theirs]
    columns["turnover"] = [_number(row["turnover"], ".3f") for row in scores]
    notes = [f"{SIMULATED}."] if simulated else []
    for score in available:
        if any(row[f"dm_{score}"] is not None for row in scores):
            columns[f"DM {score}"] = [
                _test(row[f"dm_{score}"], row[f"dm_p_{score}"]) for row in scores
            ]
    if any(name.startswith("DM") for name in columns):
        notes.append("DM: Diebold-Mariano statistic against ue (p-value); negative beats ue.")
    if tested := [score for score in available if scores[0][f"mcs_p_{score}"] is not None]:
        columns["MCS"] = [
            " ".join(s for s in tested if row[f"mcs_p_{s}"] > 1 - CONFIDENCE) or "-"
            for row in scores
        ]
        notes.append(
            f"MCS: the scores on which the model is in the {CONFIDENCE:.0%} confidence set."
        )
    return Table.of_columns(columns, notes)


def parameter_table(
    fit: Mapping[str, Any], means: Mapping[str, float], published: Published, simulated: bool
) -> Table:
    names = {"k": "k", "n": "n", "lam": "lambda"}
    columns = {
        "parameter": list(names.values()),
        "mode": [format(fit[p], _FORMATS[p]) for p in names],
    }
    if any(name in published.get("ue", {}) for name in names):
        columns["published mode"] = [_number(published["ue"].get(name), "g") for name in names]
    notes = [f"{SIMULATED}."] if simulated else []
    notes.append(f"Log likelihood {fit['log_likelihood']:.2f} over {fit['days']} days.")
    if means and "acceptance" in fit:
        columns["posterior mean"] = [format(means[name], _FORMATS[name]) for name in names]
        columns["ESS"] = [_number(fit.get(f"ess_{name}"), ".0f") for name in names]
        columns["R-hat"] = [_number(fit.get(f"r_hat_{name}"), ".3f") for name in names]
        notes.append(f"Acceptance rate {fit['acceptance']:.2f}.")
    if fit["at_edge"]:
        notes.append("The optimum is at the edge of the parameter space.")
    return Table.of_columns(columns, notes)


def next_day_table(following: "pd.DataFrame", weights: "pd.DataFrame") -> Table:
    day, diagonal = following["date"].iloc[0], following.query("symbol_i == symbol_j")
    columns = {"symbol": list(diagonal["symbol_i"].unique())}
    for model, own in diagonal.groupby("model", sort=False):
        columns[f"{model} volatility"] = [f"{variance**0.5:.2%}" for variance in own["cov"]]
    for model, own in weights[weights["date"] == day].groupby("model", sort=False):
        columns[f"{model} weight"] = [f"{weight:.1%}" for weight in own["weight"]]
    note = f"Volatilities from open to close on {day.date()}, and minimum-variance weights."
    return Table.of_columns(columns, [note])


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _test(statistic: float | None, p_value: float | None) -> str:
    return "-" if statistic is None else f"{statistic:.2f} ({p_value:.3f})"
