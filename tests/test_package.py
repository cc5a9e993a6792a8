"""The package as a whole: its imports, its public names, and its wheel."""

import ast
import os
import subprocess
import sys
import zipfile

import rkpipe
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
INPUT_AND_OUTPUT = {"click", "io", "os", "pandas", "pathlib", "pyarrow", "pydantic", "sys"}


def imports():
    """Pairs of one of the package's parts and a dotted name that it imports."""
    for path in (ROOT / "rkpipe").rglob("*.py"):
        part = path.relative_to(ROOT / "rkpipe").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((part, (prefix + alias.name).split(".")) for alias in node.names)


def test_imports_run_one_way():
    depth = {name: row for row, names in enumerate(LAYERS) for name in names}
    ours = [(part, name[1]) for part, name in imports() if name[0] == "rkpipe"]
    assert ("cli", "pipeline") in ours
    assert [(part, other) for part, other in ours if depth[other] < depth[part]] == []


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
    assert "combined" in python("-m", "rkpipe", "run", "config.yaml")
    assert python("-m", "rkpipe", "status", "config.yaml").count("current") == 6
    assert (tmp_path / python("-m", "rkpipe", "report", "config.yaml").strip()).exists()
