"""Parse the needed columns on all cores, or only decompress, and print the seconds it took."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
from pyarrow import csv

UNNEEDED = {"", "SIZE", "G127"}


def parse(path: str) -> None:
    header = pa.input_stream(path).read(1000).decode().partition("\n")[0]
    names = header.replace('"', "").split(",")
    options = csv.ConvertOptions(include_columns=[name for name in names if name not in UNNEEDED])
    csv.read_csv(path, convert_options=options)


def decompress(path: str) -> None:
    with pa.input_stream(path) as stream:
        while stream.read_buffer(8 << 20).size:
            pass


if __name__ == "__main__":
    job, *paths = sys.argv[1:]
    started = time.perf_counter()
    if job == "parse":
        for path in paths:
            parse(path)
    else:
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            list(pool.map(decompress, paths))
    print(time.perf_counter() - started)
