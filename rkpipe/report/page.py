"""`rkpipe report`: write the tables and figures, and one page that holds them all."""

import base64
import datetime as dt
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.style
import pandas as pd
from markupsafe import Markup, escape

from rkpipe import __version__
from rkpipe.console import Console, display_path, format_list, pluralize
from rkpipe.errors import DataError
from rkpipe.pipeline.run import locked
from rkpipe.report import changes, paper, performance, presence, problems, quality, tomorrow
from rkpipe.report.folder import PAGE, write_files
from rkpipe.report.parts import Alert, BulletList, Chart, CsvFile, PageTable, Part, Parts
from rkpipe.report.stored import StoredResults
from rkpipe.report.style import GREY, STYLE
from rkpipe.report.tables import SIMULATED
from rkpipe.study.study import Study

# Each with its anchor and its heading. A section with no parts is left out.
SECTIONS: list[tuple[str, str, Callable[[StoredResults], Parts]]] = [
    ("risk", "Tomorrow's risk", tomorrow.risk),
    ("changes", "What changed since the last forecast", changes.changes),
    ("problems", "Problems with the data", problems.problems),
    ("scores", "Scores", performance.scores),
    ("backtests", "Back-tests of value at risk", performance.backtests),
    ("symbols", "Each symbol's forecast", tomorrow.by_symbol),
    ("presence", "Presence over time", presence.presence),
    ("quality", "Data quality", quality.quality),
    ("paper", "Model UE: the paper's figures", paper.paper),
]
FORMULA = r"^(?=\s*[=+\-@]|[\t\r])"  # where a spreadsheet would start to compute


def write_report(study: Study, console: Console) -> str:
    """Write the report from the stored artifacts, and return its page's path."""
    results = StoredResults(study)
    if not (results.has("clean") or results.has("fit")):
        raise DataError(f"there are no artifacts to report on. Run `rkpipe run {study.arguments}`.")
    folder = study.folder("report")
    with locked(study):
        if results.stale:
            console.warn(f"the report shows artifacts that are out of date ({results.stale})")
        write_files(folder, _contents(results))
    return display_path(folder / PAGE)


def _contents(results: StoredResults) -> dict[str, bytes]:
    """Return every file of the report, by name."""
    contents: dict[str, bytes] = {}
    sections = []
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a ticker in a script that the font lacks
        for anchor, heading, make in SECTIONS:
            blocks = []
            for part in make(results):
                contents |= _files(part, results.simulated)
                blocks.append(_block(part, contents))
            if blocks:
                sections.append({"anchor": anchor, "heading": heading, "blocks": blocks})

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["prose"] = _prose
    template = files(__package__).joinpath("page.html").read_text("utf-8")
    page = environment.from_string(template).render(
        title=_title(results),
        subtitle=_subtitle(results),
        version=__version__,
        simulated=results.simulated,
        stale=results.stale,
        arguments=results.study.arguments,
        sections=sections,
        files=sorted(contents),
        settings=results.study.config.model_dump_json(exclude_unset=True, indent=2),
    )
    return contents | {PAGE: page.encode(errors="replace")}


def _title(results: StoredResults) -> str:
    if results.scored and results.volatilities is not None:
        day = dt.date.fromisoformat(results.scored.next_day)
        symbols = _name_symbols(results.volatilities.index)
        return f"Forecast for {day:%A} {day.day} {day:%B %Y}: {symbols}"
    if results.presence:
        return f"Daily covariances of {_name_symbols(results.presence.symbols)}"
    return "Cleaned prices"


def _name_symbols(symbols: list[str]) -> str:
    names = format_list(symbols)
    return names if len(symbols) <= 5 and len(names) <= 32 else pluralize(len(symbols), "symbol")


def _subtitle(results: StoredResults) -> str:
    panel = results.presence
    config = results.study.path.absolute()
    days = panel.days if panel else [path.stem for path in results.day_files("clean")]
    period = f": {pluralize(len(days), 'day')}, from {days[0]} to {days[-1]}" if days else ""
    return f"Study {config.parent.name}/{config.name}{period}."


def _block(part: Part, contents: dict[str, bytes]) -> dict[str, Any]:
    """Return what the template needs of a part. That is not a figure, which holds its pixels."""
    match part:
        case Chart(name, figure, caption):
            png = base64.b64encode(contents[f"{name}.png"]).decode()
            return {"png": png, "inches": figure.get_figwidth(), "caption": caption}
        case Alert() | BulletList() | PageTable():
            return vars(part)
    return {"text": part} if isinstance(part, str) else {}


def _files(part: Part, simulated: bool) -> dict[str, bytes]:
    match part:
        case Chart():
            return _pictures(part, simulated)
        case PageTable(table, str(name)):
            if simulated:
                table = replace(table, notes=[f"{SIMULATED}.", *table.notes])
            return {f"{name}.tex": table.latex().encode(), f"{name}.md": table.markdown().encode()}
        case CsvFile(name, frame):
            return {f"{name}.csv": _csv(frame.assign(data="simulated") if simulated else frame)}
    return {}


def _pictures(chart: Chart, simulated: bool) -> dict[str, bytes]:
    if simulated:
        chart.figure.supxlabel(SIMULATED, x=0.995, ha="right", fontsize=8, color=GREY)
    title = {"Title": f"{SIMULATED}. {chart.caption}" if simulated else chart.caption}
    rendered = {}
    for form, metadata in (("png", title), ("pdf", title | {"CreationDate": None})):
        chart.figure.savefig(content := io.BytesIO(), format=form, metadata=metadata)
        chart.figure.set_layout_engine("none")  # laying out is half of the work
        rendered[f"{chart.name}.{form}"] = content.getvalue()
    return rendered


def _csv(frame: pd.DataFrame) -> bytes:
    names = frame.filter(["portfolio", "symbol"]).astype(object).replace(FORMULA, "'", regex=True)
    return frame.assign(**names).to_csv(index=False, lineterminator="\n").encode()


def _prose(text: str) -> Markup:
    """Escape a message, and set what stands between backticks as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))
