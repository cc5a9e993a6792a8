"""`rkpipe report`: write the tables and figures, and one page that holds them all."""

import base64
import io
import re
import warnings
from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib.style
import pandas as pd

from rkpipe import __version__
from rkpipe.console import Console, shown
from rkpipe.engine.store import replacing
from rkpipe.errors import DataError
from rkpipe.report.forecast_figures import forecast_figures
from rkpipe.report.model_figures import model_figures
from rkpipe.report.quality import cleaning_table, quality_figures
from rkpipe.report.results import Results
from rkpipe.report.style import GREY, STYLE, Drawing
from rkpipe.report.tables import SIMULATED, Table, next_day_table, parameter_table, score_table
from rkpipe.stages.run import locked
from rkpipe.stages.status import skipped_days
from rkpipe.stages.study import Study

PAGE = "index.html"


def write_report(study: Study, console: Console) -> str:
    """Returns the page's path."""
    results = Results(study)
    if not (results.has("clean") or results.has("fit")):
        raise DataError(f"there are no artifacts to report on. Run `rkpipe run {study.arguments}`.")
    folder = study.folder("report")
    with locked(study):
        if results.stale:
            console.warn(f"the report shows artifacts that are out of date ({results.stale})")
        contents = _contents(results)
        outdated = _files_named_in(folder / PAGE) - contents.keys()
        for name, content in contents.items():
            with replacing(folder / name) as temporary:
                temporary.write_bytes(content)
        for name in outdated:
            (folder / name).unlink(missing_ok=True)
    return shown(folder / PAGE)


def _contents(results: Results) -> dict[str, bytes]:
    """Every file of the report, by name."""
    config, tables, contents = results.study.config, _tables(results), {}
    for name in ("scores", "parameters"):
        if name in tables:
            contents[f"{name}.tex"] = tables[name].latex().encode()
            contents[f"{name}.md"] = tables[name].markdown().encode()
    if results.scores:
        contents["scores.csv"] = _scores_csv(results).encode()

    figures = {}
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a ticker in a script that the font lacks
        for draw in (forecast_figures, model_figures, quality_figures):
            for drawing in draw(results):
                contents |= _rendered(drawing, results.simulated)
                figures[drawing.name] = {
                    "png": base64.b64encode(contents[f"{drawing.name}.png"]).decode(),
                    "inches": drawing.figure.get_figwidth(),
                    "caption": drawing.caption,
                }

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = files(__package__).joinpath("page.html").read_text("utf-8")
    page = environment.from_string(template).render(
        title=results.study.path.name,
        version=__version__,
        simulated=results.simulated,
        stale=results.stale,
        days=results.history.days if results.history else list(results.days["clean"]),
        tables=tables,
        figures=figures,
        skipped=skipped_days(results.study),
        files=sorted(contents),
        settings=config.model_dump_json(exclude_unset=True, indent=2),
    )
    return contents | {PAGE: page.encode()}


def _tables(results: Results) -> dict[str, Table]:
    published, tables = results.study.config.report.published, {}
    if results.scores:
        tables["scores"] = score_table(results.scores, published, results.simulated)
    if results.fit:
        means = {} if results.posterior is None else results.posterior.mean().to_dict()
        tables["parameters"] = parameter_table(
            results.fit.facts, means, published, results.simulated
        )
    following, weights = results.forecast["next"], results.forecast["weights"]
    if following is not None and weights is not None:
        tables["next"] = next_day_table(following, weights)
    if results.counts is not None:
        tables["cleaning"] = cleaning_table(results.counts, results.bandwidths)
    return tables


def _scores_csv(results: Results) -> str:
    """For programs, so with every digit."""
    table, published = pd.DataFrame(results.scores), results.study.config.report.published
    for score in ("mvp", "pllh"):
        theirs = [published.get(model, {}).get(score) for model in table["model"]]
        if any(theirs):
            table[f"published_{score}"] = theirs
    if results.simulated:
        table["data"] = "simulated"
    return table.to_csv(index=False, lineterminator="\n")


def _rendered(drawing: Drawing, simulated: bool) -> dict[str, bytes]:
    if simulated:
        drawing.figure.supxlabel(SIMULATED, x=0.995, ha="right", fontsize=8, color=GREY)
    title = {"Title": f"{SIMULATED}. " * simulated + drawing.caption}
    rendered = {}
    for form, metadata in (("png", title), ("pdf", title | {"CreationDate": None})):
        drawing.figure.savefig(content := io.BytesIO(), format=form, metadata=metadata)
        rendered[f"{drawing.name}.{form}"] = content.getvalue()
    return rendered


def _files_named_in(page: Path) -> set[str]:
    """What the last report wrote, which alone may be removed."""
    text = page.read_text("utf-8", errors="replace") if page.exists() else ""
    return set(re.findall(r'<code class="file">(\w+\.\w+)</code>', text))
