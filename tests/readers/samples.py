"""The same few trades, saved in many ways."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq

from tests.support import HEADER, trade

ROWS = [
    trade("NA", "9:30:02", 10.5),
    trade("NA", "9:30:02", 99, cond="Z"),
    trade("NA", "13:05:00", 1234.25, cond="F"),
    trade("ON", "15:59:59", 20.75, cond="@"),
    trade("ON", "15:59:59", 99, corr=8),
]
CLEAN = "\n".join([HEADER, *ROWS, ""])

DAILY_TAQ = (
    "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price\n"
    "093001123456789|N|IBM|@   |.1|150.25\nEND|20180102|1|||\n"
)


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


def parquet(**columns):
    pq.write_table(pa.table(columns), content := io.BytesIO())
    return content.getvalue()


RECOGNISED = {
    "daily.csv": "PRICE,TR_SCOND,TIME_M,SYM_ROOT,DATE\n150.25,@F  ,9:30:01.123456789,IBM,20180102",
    "EQY_US_ALL_TRADE_20180102": DAILY_TAQ,
    "polygon.csv": "ticker,sip_timestamp,price\nIBM,1514903401999999999,150.25\n",
    "dated-by-trailer.psv": DAILY_TAQ,
    "export.csv": ",Time,Exchange,Symbol,Trade_Price\n7,2018-01-02 09:30:01.1,N,IBM,150.25",
    "wrds.parquet": parquet(
        date=[dt.date(2018, 1, 2)],
        time_m=[dt.time(9, 30, 1, 5)],
        sym_root=["IBM"],
        sym_suffix=[None],
        tr_scond=pa.array([None], pa.string()),
        price=[Decimal("150.2500")],
        tr_corr=["00"],
    ),
    "utc.parquet": parquet(
        timestamp=[dt.datetime(2018, 1, 2, 14, 30, 1, tzinfo=dt.timezone.utc)],
        symbol=pa.array(["IBM"]).dictionary_encode(),
        price=pa.array([150.25], pa.float32()),
    ),
}
