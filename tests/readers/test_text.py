"""However a file was saved, the prices are the same."""

import bz2
import gzip
import io
import lzma
import zipfile

import pyarrow as pa
import pytest

from rkpipe.readers.cells import text
from tests.support import HEADER, random_day, trade

ROWS = [
    trade("NA", "9:30:02", 10.5),
    trade("NA", "9:30:02", 99, cond="Z"),
    trade("NA", "13:05:00", 1234.25, cond="F"),
    trade("ON", "15:59:59", 20.75, cond="@"),
    trade("ON", "15:59:59", 99, corr=8),
]
CLEAN = "\n".join([HEADER, *ROWS, ""])
EXPECTED = [
    ("NA", "2007-06-20 09:30:02", 10.5),
    ("NA", "2007-06-20 13:05:00", 1234.25),
    ("ON", "2007-06-20 15:59:59", 20.75),
]


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def each_line(change):
    return "".join(change(number, line) + "\n" for number, line in enumerate(CLEAN.splitlines()))


SAVED = {
    "plain": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "two gzip members": gzip.compress(CLEAN[:90].encode()) + gzip.compress(CLEAN[90:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstandard": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(a="\n".join([HEADER, *ROWS[:3]]), b="\n".join([HEADER, *ROWS[3:]]), README="x"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": f"Börse, café\n{CLEAN}".encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "quotes": each_line(lambda _, line: '"' + line.replace(",", '","') + '"'),
    "blanks": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace(HEADER, HEADER.title().replace(",", ", ")),
    "title": f"TAQ extract, June\n\n{CLEAN}",
    "empty rows": each_line(lambda _, line: f"{line}\n\n,,,,,,,,"),
    "repeated header": each_line(lambda _, line: f"{line}\n{HEADER}"),
    "index column": each_line(lambda number, line: f"{number or ''},{line}"),
    "row names of R": each_line(lambda number, line: f"{number},{line}" if number else line),
    "NA as the condition": CLEAN.replace(",0,,N", ",0,NA,N"),
    "codes as 00": CLEAN.replace(",0,0,", ",0,00,"),
    "codes as 0.0": CLEAN.replace(",0,0,", ",0,0.0,"),
    "AM and PM": CLEAN.replace("9:30:02", "9:30:02 AM").replace("13:05:00", "1:05 PM"),
    "columns reversed": each_line(lambda _, line: ",".join(line.split(",")[::-1])),
    **{
        f"date as {date}": CLEAN.replace("20070620", date)
        for date in ("2007-06-20", "6/20/2007", "20/06/07", "20.06.2007", "20JUN2007", "20-Jun-07")
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_file_gives_the_prices_of_a_clean_one(project, form, either_parser):
    project.run_on(SAVED[form])
    assert project.prices() == EXPECTED


def test_day_and_month_in_doubt_need_the_setting(project):
    rows = [trade(date="06/07/2007")]
    assert "input.date_order" in project.run_on(rows, status=1).stderr
    project.run_on(rows, input={"date_order": "dmy"})
    assert project.prices() == [("A", "2007-07-06 10:00:00", 10)]


def test_a_late_date_settles_the_order_of_day_and_month(project):
    project.run_on([trade(date="06/07/2007")] * 2000 + [trade(date="13/07/2007")])
    assert [time[:10] for _, time, _ in project.prices()] == ["2007-07-06", "2007-07-13"]


@pytest.mark.parametrize("jobs", [1, 3])
def test_block_boundaries_change_neither_prices_nor_line_numbers(project, monkeypatch, jobs):
    rows = random_day("2007-06-20", trades=1500)
    project.run_on(rows)
    whole = project.prices()
    monkeypatch.setattr(text, "BLOCK_BYTES", 5000)
    project.run_on(rows, run={"jobs": jobs})
    assert project.prices() == whole
    rows[4000] = trade(price="x")
    assert "line 4002:" in project.run_on(rows, status=1).stderr
