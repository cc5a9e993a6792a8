import base64
from itertools import count
from pathlib import Path

import pytest

from rkpipe.errors import DataError
from rkpipe.report.folder import MANIFEST, write_files

FIRST = {"a.png": b"first a", "scores.csv": b"first scores", "index.html": b"first page"}
SECOND = {"b.png": b"second b", "scores.csv": b"second scores", "index.html": b"second page"}
PICTURE = b"\x89PNG a picture"
RELEASED = {  # each file's beginning, as 0.1.0 wrote it
    "losses.png": PICTURE,
    "losses.pdf": b"%PDF-1.4\n<< /Creator (Matplotlib v3.9, https://matplotlib.org) /Title (Cumul",
    "parameters.md": b"| parameter | mode |\n",
    "scores.csv": b"model,days,mvp,pllh,qlike,turnover\n",
    "scores.md": b"| model | days | mvp |\n",
    "scores.tex": b"% Needs \\usepackage{booktabs}\n\\begin{tabular}",
}
RELEASED["index.html"] = (
    b'<!doctype html>\n<p class="note">\n Made by rkpipe 0.1.0.</p>\n'
    + b'<img src="data:image/png;base64,%s">\n' % base64.b64encode(PICTURE)
    + b",\n".join(b'<code class="file">%s</code>' % name.encode() for name in RELEASED)
)


def put(folder, contents):
    for name, content in contents.items():
        (folder / name).write_bytes(content)


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != MANIFEST}


@pytest.mark.parametrize("earlier", [{}, FIRST])
@pytest.mark.parametrize("name", ["index.html", "scores.csv", "b.png"])
def test_a_users_file_stops_the_report_before_it_writes(tmp_path, earlier, name):
    write_files(tmp_path, earlier)
    put(tmp_path, {name: b'mine: <code class="file">scores.csv</code>'})
    before = held(tmp_path), (tmp_path / MANIFEST).read_bytes()
    with pytest.raises(DataError, match=f"{name} was not written by rkpipe"):
        write_files(tmp_path, SECOND)
    assert (held(tmp_path), (tmp_path / MANIFEST).read_bytes()) == before


@pytest.mark.parametrize("make", [Path.mkdir, Path.touch, lambda path: path.symlink_to("nowhere")])
def test_so_does_anything_else_in_the_way(tmp_path, make):
    make(tmp_path / "scores.csv")
    with pytest.raises(DataError, match=r"scores\.csv"):
        write_files(tmp_path, FIRST)


def test_only_our_own_outdated_files_are_removed(tmp_path):
    write_files(tmp_path, FIRST | {"edited.tex": b"ours"})
    put(tmp_path, mine := {"edited.tex": b"ours, improved", "notes.txt": b""})
    write_files(tmp_path, SECOND)
    assert held(tmp_path) == SECOND | mine


@pytest.mark.parametrize("wreck", [b"", b"first", bytes(10)])
def test_what_a_crash_left_of_our_file_is_mended(tmp_path, wreck):
    write_files(tmp_path, FIRST)
    put(tmp_path, {"index.html": wreck})
    write_files(tmp_path, FIRST)
    assert held(tmp_path) == FIRST


@pytest.mark.parametrize("start", ["nothing", "ours", "released"])
def test_a_report_that_is_killed_at_any_point_leaves_nothing_foreign(tmp_path, monkeypatch, start):
    rename = Path.replace
    for fatal in range(len(SECOND) + 2):
        (folder := tmp_path / str(fatal)).mkdir()
        write_files(folder, FIRST) if start == "ours" else put(
            folder, RELEASED if start == "released" else {}
        )

        def replace(path, target, calls=count(), fatal=fatal):  # noqa: B008
            if next(calls) == fatal:
                raise KeyboardInterrupt
            return rename(path, target)

        monkeypatch.setattr(Path, "replace", replace)
        with pytest.raises(KeyboardInterrupt):
            write_files(folder, SECOND)
        monkeypatch.undo()
        write_files(folder, third := {"scores.csv": b"third", "index.html": b"third"})
        assert held(folder) == third


def test_the_unmarked_files_of_the_first_release_are_known_by_its_page(tmp_path):
    put(tmp_path, RELEASED | {"unlisted.png": PICTURE})
    write_files(tmp_path, SECOND)
    assert held(tmp_path) == SECOND | {"unlisted.png": PICTURE}


@pytest.mark.parametrize("name", RELEASED)
def test_but_not_one_that_the_user_has_put_in_its_place(tmp_path, name):
    put(tmp_path, RELEASED | {name: b"my own"})
    with pytest.raises(DataError, match=name):
        write_files(tmp_path, dict.fromkeys(RELEASED, b"new"))
    assert held(tmp_path) == RELEASED | {name: b"my own"}
