"""What stands above and below a table is set aside, and a damaged row never is."""

import pytest

from rkpipe import DataError
from rkpipe.readers.cells import text
from rkpipe.readers.cells.opening import open_table
from rkpipe.readers.cells.table import LINE_NUMBERS
from rkpipe.readers.streams.sources import Source

ROWS = "2025-07-23 13:30,5,7\n2025-07-23 13:31,6,8\n"
PLAIN = f"Time,Close,Open\n{ROWS}"


def read(project, content):
    """The table, and the line and second cell of each row."""
    source = Source(project.write("table.csv", content))
    table, rows = open_table(source, lambda names: names[0] == "Time", 1000), []
    for chunk in table.convert([1, LINE_NUMBERS], lambda columns: (columns, None)):
        if chunk.bad:
            raise DataError(table.first_fault(chunk))
        rows += zip(
            chunk.result[LINE_NUMBERS].to_pylist(), chunk.result[1].to_pylist(), strict=True
        )
    return table, rows


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Price,Close,Open\nTicker,A,A\nTime,,", ["Close A", "Open A"]),
        ("Price,Close,Close\nTicker,600519.SS,7203\nTime,,", ["Close 600519.SS", "Close 7203"]),
        ("Time,Close,Open\nUTC,USD,USD", ["Close", "Open"]),
        (",A US Equity,B US Equity\nTime,PX_LAST,PX_LAST", ["A US Equity", "B US Equity"]),
        ('"Symbol: ESH22",,\nTime,Close,Open', ["Close", "Open"]),
        ("A full,title,row\nTime,Close,Open", ["Close", "Open"]),
    ],
)
def test_a_header_of_several_rows_gives_one_name_a_column(project, header, names):
    table, rows = read(project, f"{header}\n{ROWS}")
    first = header.count("\n") + 2
    assert (table.names, rows) == (["Time", *names], [(first, "5"), (first + 1, "6")])


@pytest.mark.parametrize("block", [1, 10_000])
@pytest.mark.parametrize(
    "footer",
    [
        "Downloaded from Barchart.com as of 02-10-2022 05:23pm CST",
        "Source: Bloomberg,,\n\nAll rights reserved\n",
        "Data as of March 3, 2022\n",
        "(2 rows)\n\n",
        "# end\n",
        "========\n",
    ],
)
def test_a_footer_is_set_aside_with_a_warning(project, monkeypatch, footer, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    table, rows = read(project, f"{PLAIN}\n{footer}")
    assert rows == [(2, "5"), (3, "6")]
    assert len(table.sample(0)) == 2
    (warning,) = table.warnings
    assert f"line 5: '{footer[:5]}" in warning.text


@pytest.mark.parametrize("block", [1, 10_000])
@pytest.mark.parametrize(
    "end", ["2025-07-23 13:3", "AAP", "A US Equity,2025-", f"Some note\n{ROWS}"]
)
def test_a_cut_row_or_a_note_among_the_rows_is_no_footer(project, monkeypatch, end, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    with pytest.raises(DataError, match="line 4: the row has"):
        read(project, PLAIN + end)


@pytest.mark.parametrize("block", [1, 10_000])
def test_rows_after_a_trailer_are_refused(project, monkeypatch, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    day = f"{PLAIN}END,20250723,2\n"
    assert read(project, day)[0].trailer.rows == 2
    with pytest.raises(DataError, match="were joined"):
        read(project, day + day)


def test_a_first_row_is_no_heading_for_its_ticker(project):
    assert read(project, "Time,Close\nCODE,5\n")[1] == [(2, "5")]
