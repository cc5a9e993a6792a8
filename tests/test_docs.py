"""The docs say what the product does."""

import re

import pytest
import yaml
from pydantic_core import to_jsonable_python

from rkpipe.config.file import config_keys
from rkpipe.config.input import ColumnNames
from rkpipe.config.keys import Artifacts
from tests.support import ROOT, Project, code_blocks, rkpipe

PAGES = sorted(path.relative_to(ROOT) for path in (ROOT / "README.md", *ROOT.glob("docs/*.md")))


def text(page):
    return (ROOT / page).read_text("utf-8")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("study"))
    rkpipe("simulate", project.folder, "--symbols", 2, "--days", 103, "--trades", 100)
    portfolio = ("--set", "forecast.portfolios.equal=equal")
    project("run", "--set", "fit.draws=400", "--set", "fit.paths=20", *portfolio)
    return project


def test_the_config_reference_has_every_key_with_its_default():
    rows = dict(re.findall(r"^\| `([\w.]+)` \| ?`?(.*?)`? ?\|", text("docs/config.md"), re.M))
    fields = dict(config_keys())
    # These two have one row each, and not one for each role or stage.
    grouped = {f"input.columns.{role}" for role in ColumnNames.model_fields}
    grouped |= {f"artifacts.{stage}" for stage in Artifacts.model_fields}
    sections = {key.rpartition(".")[0] for key in fields} - {
        "calendar",
        "input.columns",
        "artifacts",
    }
    assert rows.keys() == fields.keys() - grouped - sections
    for key, default in rows.items():
        assert not default or yaml.safe_load(default) == to_jsonable_python(fields[key].default), (
            key
        )
    assert all(f"`{role}`" in text("docs/config.md") for role in ColumnNames.model_fields)


def test_the_artifacts_have_the_documented_columns(study):
    rows = re.findall(r"^\| `(\w+/[\w./]*)` \| (.*) \|$", text("docs/artifacts.md"), re.M)
    assert len(rows) >= 19
    for path, description in rows:
        columns = re.findall(r"`(\w+)`", description)
        assert list(study.read(path).columns[: len(columns)]) == columns


@pytest.mark.parametrize(
    "code", [code for page in PAGES for code in code_blocks(page, "python")], ids=lambda _: ""
)
def test_the_python_examples_run(study, code, monkeypatch, capsys):
    monkeypatch.chdir(study.folder)
    exec(code, {})
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed)
    assert "nan" not in printed


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text(page)):
        path = (ROOT / page).parent / (target or page.name)
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*?)\??$", text(path), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
