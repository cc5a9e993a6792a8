"""Tables as text, Markdown and LaTeX, and the tables that `run` prints."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rkpipe.config.keys import Config
from rkpipe.console import format_list, pluralize
from rkpipe.history import sessions
from rkpipe.stages.forecast.outputs import SCORES, Rows, Scored

CONFIDENCE = 0.9
SIMULATED = "Simulated data"
ADVISED_MODELS = ("adaptive", "calibrated", "combined")  # for risk, the best first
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
class Tabular:
    """A table whose cells are already formatted."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    labels: int = field(default=1, kw_only=True)  # columns that are set left; the others go right

    @classmethod
    def of(
        cls, rows: Sequence[Mapping[str, str]], notes: Sequence[str] = (), labels: int = 1
    ) -> "Tabular":
        """Return a table of rows that hold their cells by title."""
        return cls(list(rows[0]), [list(row.values()) for row in rows], notes, labels=labels)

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


def score_table(scores: Rows, published: Published, year: int) -> Tabular:
    """Tabulate the scores that the input can give, and the tests that have a p-value."""

    def known(prefix: str) -> list[str]:
        return [name for name in SCORES if any(row[prefix + name] is not None for row in scores)]

    rows = []
    for row in scores:
        cells = {"model": row["model"], "days": str(row["days"])}
        for score in known(""):
            cells[score] = format_number(row[score], _FORMATS[score])
            if score == "mvp":
                cells["annualised"] = format_number(annualise(row[score], year), ".1%")
            if any(score in published.get(other["model"], {}) for other in scores):
                value = published.get(row["model"], {}).get(score)
                cells[f"published {score}"] = format_number(value, "g")
        cells["turnover"] = format_number(row["turnover"], ".3f")
        for score in known("dm_p_"):
            statistic, p = row[f"dm_{score}"], row[f"dm_p_{score}"]
            cells[f"DM {score}"] = "-" if p is None else f"{statistic:.2f} ({format_p_value(p)})"
        if tested := known("mcs_p_"):
            among_best = [
                score for score in tested if (row[f"mcs_p_{score}"] or 0) > 1 - CONFIDENCE
            ]
            cells["MCS"] = " ".join(among_best) or "-"
        rows.append(cells)
    notes = []
    if "mvp" in known(""):
        notes.append(f"mvp is a volatility (0.01 is 1%) for {one_period(year)}.")
    if "qlike" in known("") and (unscored := [r["model"] for r in scores if r["qlike"] is None]):
        notes.append(
            f"No matrix measures the night, so qlike cannot score {format_list(unscored)}."
        )
    if known("dm_p_"):
        notes.append("DM: Diebold-Mariano statistic against ue (p-value); negative beats ue.")
    if known("mcs_p_"):
        notes.append(f"MCS: the scores that put the model in the {CONFIDENCE:.0%} confidence set.")
    elif len(scores) > 1 and not known("dm_p_"):
        notes.append("These days are too few to test whether the models differ.")
    return Tabular.of(rows, notes)


def horizon_table(scores: Rows) -> Tabular | None:
    """Tabulate qlike by horizon, if any horizon of more than a day has a score."""
    if not any(row["horizon"] > 1 and row["qlike"] is not None for row in scores):
        return None
    rows = {row["model"]: {"model": row["model"]} for row in scores}
    for row in scores:
        title = f"qlike, {pluralize(row['horizon'], 'day')}"
        rows[row["model"]][title] = format_number(row["qlike"], _FORMATS["qlike"])
    note = "Forecasts of the sum of so many days, over all overlapping windows."
    return Tabular.of(list(rows.values()), [note])


def risk_table(scored: Scored, models: Sequence[str], year: int) -> Tabular:
    """Tabulate the next day's risk by these models, beside how such figures have fared."""
    tests = {(row["model"], row["portfolio"], row["level"]): row for row in scored.backtest}
    rows = []
    for row in by_portfolio(scored.risk, models):
        test = tests[row["model"], row["portfolio"], row["level"]]
        form = risk_format(scored, row["portfolio"])
        cells = {"portfolio": row["portfolio"], "model": row["model"]}
        cells["volatility"] = format_number(row["volatility"], form)
        yearly = annualise(row["volatility"], year)
        cells["annualised"] = format_number(yearly, form.replace(".2%", ".1%"))
        cells["level"] = format_level(row["level"])
        cells["VaR"] = format_number(row["var"], form)
        cells["ES"] = format_number(row["es"], form)
        cells["breaches"] = f"{test['breaches']:,} of {test['days']:,}"
        cells["bias"] = format_number(test["bias"], ".2f")
        cells["ES ratio"] = format_number(test.get("es_ratio"), ".2f")
        rows.append(cells)
    notes = [
        f"Volatility, VaR and ES are for {one_period(year)}.",
        *units_of_portfolios(scored),
        "Breaches, bias and ES ratio are of earlier days. The last two should be near 1.",
    ]
    return Tabular.of(rows, [*notes, *left_out_symbols(scored)], labels=2)


def by_portfolio(rows: Rows, models: Sequence[str]) -> Rows:
    """Return the rows of these models, sorted by portfolio, then level, then model."""
    names = list(dict.fromkeys(row["portfolio"] for row in rows))
    chosen = [row for model in models for row in rows if row["model"] == model]
    return sorted(chosen, key=lambda row: (names.index(row["portfolio"]), row["level"]))


def units_of_portfolios(scored: Scored) -> list[str]:
    names = format_list(scored.amounts)
    return [f"For {names}, the figures are amounts of money."] if names else []


def left_out_symbols(scored: Scored) -> list[str]:
    return [
        f"Portfolio {name} leaves out {format_list(symbols)}, for lack of a forecast."
        for name, symbols in scored.left_out.items()
    ]


def best_first(models: Sequence[str]) -> list[str]:
    """Return the models with the advised ones first, and the others in their order."""
    return list(dict.fromkeys([*(name for name in ADVISED_MODELS if name in models), *models]))


def days_a_year(config: Config, scored: Scored) -> int:
    """Return the trading days of a year, which a forecast by 0.2.0 did not record."""
    return scored.days_a_year or sessions.days_a_year([scored.next_day], config)


def one_period(year: int) -> str:
    """Return the time that a figure covers, in words, for data with so many dates a `year`."""
    unit = {4: "quarter", 12: "month", 52: "week"}.get(year, "day" if year > 52 else "period")
    return f"one {unit} (a year has {year})"


def annualise(volatility: float | None, year: int) -> float | None:
    """Return a daily volatility as that of a `year` of so many days."""
    return volatility and volatility * math.sqrt(year)


def span_in_words(span: str) -> str:
    return f"from {span.replace('_', ' ')}"


def format_number(value: float | None, form: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def format_p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.0005 else format_number(value, ".3f")


def risk_format(scored: Scored, portfolio: str) -> str:
    """Return the format of a portfolio's figures. Large weights are taken for money too."""
    sizes = [row["volatility"] or 0 for row in scored.risk if row["portfolio"] == portfolio]
    if (size := max(sizes, default=0)) >= 100:
        return ",.0f"
    return ".2f" if size >= 1 or portfolio in scored.amounts else ".2%"


def format_level(level: float) -> str:
    return f"{100 * level:g}%"
