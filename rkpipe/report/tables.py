"""Tables as text, Markdown and LaTeX, and the tables that `run` prints."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rkpipe.console import format_list, pluralize
from rkpipe.stages.forecast.outputs import SCORES, Scored

CONFIDENCE = 0.9
SIMULATED = "Simulated data"
_FORMATS = {"mvp": ".6f", "pllh": ".1f", "qlike": ".4f"}
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{character: f"{{{character}}}" for character in "[*`"},  # would join the line break above
    **dict.fromkeys("\r\n", " "),
}
Published = Mapping[str, Mapping[Any, float]]


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are already formatted."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    labels: int = field(default=1, kw_only=True)  # columns that are set left; the others go right

    @classmethod
    def of_columns(
        cls, columns: Mapping[str, Sequence[str]], notes: Sequence[str], labels: int = 1
    ) -> "TextTable":
        return cls(list(columns), list(zip(*columns.values(), strict=True)), notes, labels=labels)

    def text(self) -> str:
        return "\n".join([*("  ".join(row).rstrip() for row in self._aligned()), *self.notes])

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([\\|*_<>`\[\]$~]|&(?=#?\w+;))", r"\\\1", " ".join(text.splitlines()))

        rows = [list(map(escaped, row)) for row in (self.header, *self.rows)]
        rows.insert(1, [":--" if side == "l" else "--:" for side in self._sides()])
        lines = [f"| {' | '.join(row)} |" for row in rows]
        return "\n".join([*lines, "", *map(escaped, self.notes)]) + "\n"

    def latex(self) -> str:
        def escaped(text: str) -> str:
            text = "".join(_LATEX.get(character, character) for character in text)
            return re.sub(r"^-(?=\d)", "$-$", re.sub("-(?=-)", "-{}", text))

        header, *rows = (
            " & ".join(map(escaped, row)) + r" \\" for row in (self.header, *self.rows)
        )
        width = len(self.header)
        notes = [
            rf"\multicolumn{{{width}}}{{l}}{{\footnotesize {escaped(note)}}} \\"
            for note in self.notes
        ]
        opening = [r"% Needs \usepackage{booktabs}", rf"\begin{{tabular}}{{{self._sides()}}}"]
        body = [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", *notes]
        return "\n".join([*opening, *body, r"\end{tabular}"]) + "\n"

    def _aligned(self) -> list[list[str]]:
        rows = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        pads = [str.ljust if side == "l" else str.rjust for side in self._sides()]
        return [
            [pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)]
            for row in rows
        ]

    def _sides(self) -> str:
        return ("l" * self.labels).ljust(len(self.header), "r")


def score_table(scores: Sequence[Mapping[str, Any]], published: Published) -> TextTable:
    """Tabulate the scores that the input can give, and the tests that have a p-value."""

    def known(column: str) -> bool:
        return any(row[column] is not None for row in scores)

    columns = {
        "model": [row["model"] for row in scores],
        "days": [str(row["days"]) for row in scores],
    }
    available = [score for score in SCORES if known(score)]
    for score in available:
        columns[score] = [format_number(row[score], _FORMATS[score]) for row in scores]
        printed = [published.get(row["model"], {}).get(score) for row in scores]
        if any(value is not None for value in printed):
            columns[f"published {score}"] = [format_number(value, "g") for value in printed]
    columns["turnover"] = [format_number(row["turnover"], ".3f") for row in scores]
    notes = []
    if compared := [score for score in available if known(f"dm_p_{score}")]:
        for score in compared:
            columns[f"DM {score}"] = [_test(r[f"dm_{score}"], r[f"dm_p_{score}"]) for r in scores]
        notes.append("DM: Diebold-Mariano statistic against ue (p-value); negative beats ue.")
    if tested := [score for score in available if known(f"mcs_p_{score}")]:
        columns["MCS"] = [
            " ".join(s for s in tested if (row[f"mcs_p_{s}"] or 0) > 1 - CONFIDENCE) or "-"
            for row in scores
        ]
        notes.append(
            f"MCS: the scores on which the model is in the {CONFIDENCE:.0%} confidence set."
        )
    elif len(scores) > 1 and not compared:
        notes.append("These days are too few to test whether the models differ.")
    return TextTable.of_columns(columns, notes)


def horizon_table(scores: Sequence[Mapping[str, Any]]) -> TextTable | None:
    """Tabulate qlike by horizon, if any horizon of more than a day has a score."""
    if not any(row["horizon"] > 1 and row["qlike"] is not None for row in scores):
        return None
    columns = {"model": list(dict.fromkeys(row["model"] for row in scores))}
    for row in scores:
        title = f"qlike, {pluralize(row['horizon'], 'day')}"
        columns.setdefault(title, []).append(format_number(row["qlike"], _FORMATS["qlike"]))
    return TextTable.of_columns(columns, [])


def risk_table(scored: Scored, models: Sequence[str]) -> TextTable:
    """Tabulate the next day's risk by these models, beside how such figures have fared."""
    tests = {(row["model"], row["portfolio"], row["level"]): row for row in scored.backtest}
    portfolios = list(dict.fromkeys(row["portfolio"] for row in scored.risk))
    rows = []
    chosen = (row for row in scored.risk if row["model"] in models)
    for row in sorted(chosen, key=lambda row: portfolios.index(row["portfolio"])):
        tested = tests[row["model"], row["portfolio"], row["level"]]
        form = risk_format(row["volatility"])
        rows.append(
            [
                *(row["portfolio"], row["model"], format_level(row["level"])),
                *(format_number(row[figure], form) for figure in ("volatility", "var", "es")),
                f"{tested['breaches']:,} of {tested['days']:,}",
                format_number(tested["bias"], ".2f"),
            ]
        )
    header = ["portfolio", "model", "level", "volatility", "VaR", "ES", "breaches", "bias"]
    notes = [
        f"{name} leaves out {format_list(symbols)}, for lack of a forecast."
        for name, symbols in scored.left_out.items()
    ]
    return TextTable(header, rows, notes, labels=2)


def span_in_words(span: str) -> str:
    return f"from {span.replace('_', ' ')}"


def format_number(value: float | None, form: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def format_p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.0005 else format_number(value, ".3f")


def risk_format(volatility: float | None) -> str:
    """Return the format of a portfolio's figures, whose weights may be amounts of money."""
    size = volatility or 0
    return ",.0f" if size >= 100 else ".2f" if size >= 1 else ".2%"


def format_level(level: float) -> str:
    return f"{100 * level:g}%"


def _test(statistic: float | None, p: float | None) -> str:
    return "-" if p is None else f"{statistic:.2f} ({format_p_value(p)})"
