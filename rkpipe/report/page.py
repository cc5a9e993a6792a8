"""`rkpipe report`: write the tables and figures, and one page that holds them all."""

import base64
import datetime as dt
import io
import re
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.style
import pandas as pd
from markupsafe import Markup, escape
from matplotlib.layout_engine import ConstrainedLayoutEngine

from rkpipe import __version__
from rkpipe.console import Console, display_path, format_list, pluralize
from rkpipe.engine.executors import Workers
from rkpipe.errors import DataError
from rkpipe.pipeline.run import locked
from rkpipe.report import changes, paper, performance, presence, problems, quality, tomorrow
from rkpipe.report.folder import PAGE, write_files
from rkpipe.report.parts import Alert, BulletList, Chart, CsvFile, PageTable, Part, Parts
from rkpipe.report.stored import StoredResults
from rkpipe.report.style import GREY, STYLE
from rkpipe.report.tables import SIMULATED
from rkpipe.study.study import Study

# By anchor, with the heading. A section with no parts is left out.
SECTIONS: dict[str, tuple[str, Callable[[StoredResults], Parts]]] = {
    "risk": ("Tomorrow's risk", tomorrow.risk),
    "changes": ("What changed since the last forecast", changes.changes),
    "problems": ("Problems with the data", problems.problems),
    "scores": ("Scores", performance.scores),
    "backtests": ("Back-tests of value at risk", performance.backtests),
    "symbols": ("Each symbol's forecast", tomorrow.by_symbol),
    "presence": ("Presence over time", presence.presence),
    "quality": ("Data quality", quality.quality),
    "paper": ("Model UE: the paper's figures", paper.paper),
}
SLOW_SECTIONS = ("problems", "quality", "paper")  # they start first
MAX_JOBS = 4  # more processes would only wait for the slow sections
_DRAWING = threading.Lock()  # Matplotlib's style is global
FORMULA = r"^(?=\s*[=+\-@]|[\t\r])"  # where a spreadsheet would start to compute
Blocks = list[dict[str, Any]]


def write_report(study: Study, console: Console) -> str:
    """Write the report from the stored artifacts, and return its page's path."""
    results = StoredResults(study)
    if not (results.has("clean") or results.has("fit") or results.history):
        raise DataError(f"there are no artifacts to report on. Run `rkpipe run {study.arguments}`.")
    folder = study.folder("report")
    order = sorted(SECTIONS, key=lambda anchor: anchor not in SLOW_SECTIONS)
    with locked(study), Workers(study.config.run.jobs) as workers:
        workers.jobs = min(workers.jobs, MAX_JOBS)
        rendered = dict(zip(order, workers.map(partial(_render, study), order), strict=True))
        sections = {anchor: blocks for anchor in SECTIONS if (blocks := rendered[anchor][0])}
        contents = {name: data for _, made in rendered.values() for name, data in made.items()}
        for block in sections.get("problems", ()):
            if block.get("is_warning"):
                console.warn(block["alert"])
        write_files(folder, contents | {PAGE: _page(results, sections, sorted(contents))})
    return display_path(folder / PAGE)


def _render(study: Study, anchor: str) -> tuple[Blocks, dict[str, bytes]]:
    """Return a section's blocks for the template, and its files by name."""
    results = StoredResults(replace(study, headers={}))  # a copy, as other threads pickle `study`
    blocks: Blocks = []
    contents: dict[str, bytes] = {}
    with _DRAWING, matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a ticker in a script that the font lacks
        for part in SECTIONS[anchor][1](results):
            contents |= _files(part, results.simulated)
            blocks.append(_block(part, contents))
    return blocks, contents


def _page(results: StoredResults, sections: dict[str, Blocks], names: list[str]) -> bytes:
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
        arguments=results.study.arguments,
        sections=sections,
        headings={anchor: SECTIONS[anchor][0] for anchor in sections},
        files=names,
        settings=results.study.config.model_dump_json(exclude_unset=True, indent=2),
    )
    return page.encode(errors="replace")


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
    # Left to itself, each `savefig` would lay the figure out and draw it twice.
    ConstrainedLayoutEngine().execute(chart.figure)
    chart.figure.set_layout_engine(None)
    rendered = {}
    for form, metadata in (("png", title), ("pdf", title | {"CreationDate": None})):
        chart.figure.savefig(content := io.BytesIO(), format=form, metadata=metadata)
        rendered[f"{chart.name}.{form}"] = content.getvalue()
    return rendered


def _csv(frame: pd.DataFrame) -> bytes:
    names = frame.filter(["portfolio", "symbol"]).astype(object).replace(FORMULA, "'", regex=True)
    return frame.assign(**names).to_csv(index=False, lineterminator="\n").encode()


def _prose(text: str) -> Markup:
    """Escape a message, and set what stands between backticks as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))
