import html
import re

import pytest
from matplotlib.figure import Figure


@pytest.fixture
def drawn(monkeypatch):
    """The figures of a report by their captions. They are not rendered, which takes the time."""
    figures = {}

    def savefig(figure, file, format, metadata):
        figures[metadata["Title"]] = figure
        file.write(f"{format} {metadata['Title']}".encode())

    monkeypatch.setattr(Figure, "savefig", savefig)
    monkeypatch.setattr("rkpipe.report.paper.posterior_figures", lambda *_: ())

    def axes(words):
        (figure,) = [own for caption, own in figures.items() if words in caption]
        return figure.axes

    return axes


@pytest.fixture
def report(project, drawn):
    """Makes the report, and gives the text of its sections by anchor; `top` is what precedes."""

    def sections(*options):
        project("report", *options)
        page = (project.out / "report/index.html").read_text("utf-8").partition("<body>")[2]
        parts = ["top", *re.split(r'<section id="(\w+)">', page)]
        texts = (html.unescape(re.sub(r"(<[^>]*>|\s)+", " ", own)) for own in parts[1::2])
        return dict(zip(parts[::2], texts, strict=True))

    return sections
