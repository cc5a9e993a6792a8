"""The package as a whole: its imports, its public names, and its wheel."""

import ast
import doctest
import graphlib
import inspect
import os
import re
import subprocess
import sys
import zipfile
from collections import defaultdict
from functools import cache

import pytest

import rkpipe
from tests import support
from tests.support import ROOT

MATHS = {"realized", "models", "evaluation", "diagnostics"}
# A module may import from its own row and from those below it.
LAYERS = [
    {"__main__", "__init__", "_api", "cli"},
    {"init", "report", "simulate"},
    {"pipeline"},
    {"stages"},
    {"history"},
    {"ingest"},
    {"study"},
    {"engine"},
    {"config"},
    {"readers"},
    {"console"},
    MATHS,
    {"arrays", "errors", "notices", "jit", "__version__"},
]
MAIN_NAMES = {"realized_kernel", "fit", "forecast", "score"}  # which must have an example
INPUT_AND_OUTPUT = {"click", "io", "os", "pandas", "pathlib", "pyarrow", "pydantic", "sys"}


@cache
def modules(package):
    """Return the syntax tree's nodes of each module, by its dotted name."""
    nodes = {}
    for path in sorted((ROOT / package).rglob("*.py")):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        nodes[name.removesuffix(".__init__")] = list(ast.walk(ast.parse(path.read_bytes())))
    return nodes


def imported_names(nodes):
    """Yield the dotted names that a module imports, also inside its functions."""
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def imports():
    """Yield pairs of one of the package's parts and a split name that it imports."""
    for module, nodes in modules("rkpipe").items():
        part = f"{module}.__init__".split(".")[1]
        yield from ((part, name.split(".")) for name in imported_names(nodes))


def test_imports_run_one_way():
    depth = {name: row for row, names in enumerate(LAYERS) for name in names}
    ours = [(part, name[1]) for part, name in imports() if name[0] == "rkpipe"]
    assert ("cli", "pipeline") in ours
    assert [(part, other) for part, other in ours if depth[other] < depth[part]] == []


def test_no_modules_import_each_other_in_a_circle():
    ours = modules("rkpipe")
    graph = {
        module: {
            name if name in ours else name.rpartition(".")[0] for name in imported_names(nodes)
        }
        for module, nodes in ours.items()
    }
    del graph["rkpipe"]  # which has the version, and loads the public names only when they are used
    assert "rkpipe.errors" in graph["rkpipe.cli"]
    graphlib.TopologicalSorter(graph).prepare()  # its CycleError names the circle


def test_no_test_module_imports_another():
    names = {
        (module, name)
        for module, nodes in modules("tests").items()
        for name in imported_names(nodes)
    }
    assert (__name__, "tests.support.ROOT") in names
    assert sorted(pair for pair in names if re.search(r"(^|\.)(test_|conftest)", pair[1])) == []


def test_no_two_classes_have_one_name():
    places = defaultdict(list)
    for module, nodes in modules("rkpipe").items():
        for node in nodes:
            if isinstance(node, ast.ClassDef):
                places[node.name].append(module)
    assert places["DataError"] == ["rkpipe.errors"]
    assert {name: where for name, where in places.items() if len(where) > 1} == {}


def test_no_value_has_a_name_that_says_nothing():
    vague = {
        (module, name)
        for module, nodes in modules("rkpipe").items()
        for node in nodes
        for field in ("id", "arg", "attr", "name")
        if isinstance(name := getattr(node, field, None), str)
        and name.strip("_") in ("own", "found")
    }
    assert sorted(vague) == []


def test_the_engine_knows_nothing_of_markets():
    used = {name[1] for part, name in imports() if part == "engine" and name[0] == "rkpipe"}
    assert used == {"engine", "console", "errors", "notices", "__version__"}


def test_the_library_touches_no_files():
    used = {name[0] for part, name in imports() if part in MATHS}
    assert "numpy" in used
    assert not used & INPUT_AND_OUTPUT


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    for name in rkpipe.__all__:
        assert getattr(rkpipe, name).__doc__
        assert f"`{name}" in page


@pytest.mark.parametrize("name", rkpipe.__all__)
def test_a_public_docstring_has_every_parameter_and_the_result(name):
    value = getattr(rkpipe, name)
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    if inspect.isfunction(value):
        assert sections.keys() & {"Returns", "Yields"}
    elif issubclass(value, Exception):
        return
    entries = sections.get("Parameters", "") + sections.get("Attributes", "")
    typed = re.findall(r"^(\S.*?) : \S", entries, re.MULTILINE)
    described = {word for names in typed for word in re.findall(r"\w+", names)}
    assert set(inspect.signature(value).parameters) - described == set()


@pytest.fixture(scope="module")
def beside_demo(tmp_path_factory):
    """A folder in which `rkpipe simulate demo` has run, with few trades to be quick."""
    folder = tmp_path_factory.mktemp("examples")
    support.rkpipe("simulate", folder / "demo", "--trades", 50)
    return folder


@pytest.mark.parametrize("name", rkpipe.__all__)
def test_the_examples_in_a_public_docstring_run(name, beside_demo, monkeypatch):
    monkeypatch.chdir(beside_demo)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for examples in doctest.DocTestFinder().find(
        getattr(rkpipe, name), name, globs={"rkpipe": rkpipe}
    ):
        runner.run(examples)
    assert runner.failures == 0
    assert runner.tries or name not in MAIN_NAMES


def test_the_wheel_works_away_from_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,), site = tmp_path.glob("*.whl"), tmp_path / "site"
    zipfile.ZipFile(wheel).extractall(site)

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert python("-c", "import rkpipe; print(rkpipe.__file__)").startswith(str(site))
    assert (site / "rkpipe/py.typed").exists()
    python("-m", "rkpipe", "simulate", "demo", "--days", "9", "--symbols", "2", "--trades", "200")
    (tmp_path / "config.yaml").write_text(python("-m", "rkpipe", "init", "demo/trades"))
    assert "adaptive" in python("-m", "rkpipe", "run", "config.yaml")
    assert python("-m", "rkpipe", "status", "config.yaml").count("current") == 6
    assert (tmp_path / python("-m", "rkpipe", "report", "config.yaml").strip()).exists()
