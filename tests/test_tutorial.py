"""docs/start.md is run from top to bottom, and must show what happens."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT, rkpipe

BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
DECIMAL = re.compile(r"(-?\d[\d,]*\.\d+)")
TIMES = re.compile(r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d | in [\d.]+ s\b", re.MULTILINE)


def output_of(command):
    """rkpipe runs in this process, which spares its imports."""
    if not command.startswith("rkpipe "):
        return subprocess.check_output(command, shell=True, text=True)
    command, _, file = command.partition(" > ")
    result = rkpipe(*shlex.split(command)[1:])
    if file:
        Path(file).write_text(result.stdout, "utf-8")
    return result.stderr if file else result.output


def assert_shows(shown, printed):
    """A line of three dots stands for any lines, and the last digit of a decimal may differ."""
    head, dots, tail = TIMES.sub("", shown).partition("...\n")
    lines = TIMES.sub("", printed).splitlines(keepends=True)
    if dots:
        del lines[head.count("\n") : len(lines) - tail.count("\n")]
    expected, actual = DECIMAL.split(head + tail), DECIMAL.split("".join(lines))
    assert [text.split() for text in actual[::2]] == [text.split() for text in expected[::2]]
    for number, other in zip(expected[1::2], actual[1::2], strict=True):
        digit = 10.0 ** -len(number.partition(".")[2])
        assert float(other) == pytest.approx(float(number), abs=1.1 * digit), printed


def test_the_tutorial_shows_what_its_commands_print(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rkpipe.report.page._pictures", lambda chart, _: {f"{chart.name}.png": b""})
    blocks = BLOCK.findall((ROOT / "docs/start.md").read_text("utf-8"))
    assert {"console", "diff", "pycon"} <= {language for _, language, _ in blocks}
    names = {}
    for file, language, text in blocks:
        if language == "diff":
            config = Path(file).read_text("utf-8")
            old, new = (re.findall(rf"^{sign}(.*\n)", text, re.MULTILINE) for sign in ("-", r"\+"))
            assert "".join(old) in config
            Path(file).write_text(config.replace("".join(old), "".join(new)), "utf-8")
        elif file:
            Path(file).write_text(text, "utf-8")
        elif language == "console":
            for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                command, _, shown = step.partition("\n")
                assert_shows(shown, output_of(command))
        elif language == "pycon":
            for step in text.split(">>> ")[1:]:
                code, _, shown = step.partition("\n")
                exec(compile(code, "docs/start.md", "single"), names)
                assert_shows(shown, capsys.readouterr().out)
