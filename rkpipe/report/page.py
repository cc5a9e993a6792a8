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
from rkpipe.report.parts import Alert, Data, Drawing, Items, Part, Parts, Sheet
from rkpipe.report.stored import Results
from rkpipe.report.style import GREY, STYLE
from rkpipe.report.tables import SIMULATED
from rkpipe.study.study import Study

# Each with its anchor and its heading. A section with no parts is left out.
SECTIONS: list[tuple[str, str, Callable[[Results], Parts]]] = [
    ("risk", "Tomorrow's risk", tomorrow.risk),
    ("changes", "What changed since the last forecast", changes.changed),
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
    """Returns the page's path."""
    results = Results(study)
    if not (results.has("clean") or results.has("fit")):
        raise DataError(f"there are no artifacts to report on. Run `rkpipe run {study.arguments}`.")
    folder = study.folder("report")
    with locked(study):
        if results.stale:
            console.warn(f"the report shows artifacts that are out of date ({results.stale})")
        write_files(folder, _contents(results))
    return display_path(folder / PAGE)


def _contents(results: Results) -> dict[str, bytes]:
    """Every file of the report, by name."""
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


def _title(results: Results) -> str:
    if results.scored and results.volatilities is not None:
        day = dt.date.fromisoformat(results.scored.next_day)
        return f"Forecast for {day:%A} {day.day} {day:%B %Y}: {_who(results.volatilities.index)}"
    return (
        f"Daily covariances of {_who(p.symbols)}" if (p := results.presence) else "Cleaned prices"
    )


def _who(symbols: list[str]) -> str:
    names = format_list(symbols)
    return names if len(symbols) <= 5 and len(names) <= 32 else pluralize(len(symbols), "symbol")


def _subtitle(results: Results) -> str:
    panel, config = results.presence, results.study.path.absolute()
    days = panel.days if panel else [path.stem for path in results.day_files("clean")]
    period = f": {pluralize(len(days), 'day')}, from {days[0]} to {days[-1]}" if days else ""
    return f"Study {config.parent.name}/{config.name}{period}."


def _block(part: Part, contents: dict[str, bytes]) -> dict[str, Any]:
    """What the template needs of a part. A figure is let go, as it holds its pixels."""
    match part:
        case Drawing(name, figure, caption):
            png = base64.b64encode(contents[f"{name}.png"]).decode()
            return {"png": png, "inches": figure.get_figwidth(), "caption": caption}
        case Alert() | Items() | Sheet():
            return vars(part)
    return {"text": part} if isinstance(part, str) else {}


def _files(part: Part, simulated: bool) -> dict[str, bytes]:
    match part:
        case Drawing():
            return _pictures(part, simulated)
        case Sheet(table, str(name)):
            table = replace(table, notes=[*[f"{SIMULATED}."] * simulated, *table.notes])
            return {f"{name}.tex": table.latex().encode(), f"{name}.md": table.markdown().encode()}
        case Data(name, frame):
            return {f"{name}.csv": _csv(frame.assign(data="simulated") if simulated else frame)}
    return {}


def _pictures(drawing: Drawing, simulated: bool) -> dict[str, bytes]:
    if simulated:
        drawing.figure.supxlabel(SIMULATED, x=0.995, ha="right", fontsize=8, color=GREY)
    title = {"Title": f"{SIMULATED}. " * simulated + drawing.caption}
    rendered = {}
    for form, metadata in (("png", title), ("pdf", title | {"CreationDate": None})):
        drawing.figure.savefig(content := io.BytesIO(), format=form, metadata=metadata)
        drawing.figure.set_layout_engine("none")  # laying out is half of the work
        rendered[f"{drawing.name}.{form}"] = content.getvalue()
    return rendered


def _csv(frame: pd.DataFrame) -> bytes:
    names = frame.filter(["portfolio", "symbol"]).astype(object).replace(FORMULA, "'", regex=True)
    return frame.assign(**names).to_csv(index=False, lineterminator="\n").encode()


def _prose(text: str) -> Markup:
    """Messages put commands and keys between backticks."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))
