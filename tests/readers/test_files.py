import pytest

from rkpipe import DataError
from rkpipe.readers.streams.files import compile_pattern, find_files


@pytest.mark.parametrize("entry", ["raw", "raw/*.csv", "raw/20??/*.csv", "*.csv"])
def test_an_empty_folder_gives_no_files_on_request(tmp_path, entry):
    (tmp_path / "raw").mkdir()
    assert find_files("input.trades", [entry], tmp_path, may_be_empty=True) == []
    with pytest.raises(DataError, match="matches no file"):
        find_files("input.trades", [entry], tmp_path)


@pytest.mark.parametrize("entry", ["gone", "gone/*.csv", "raw/gone.csv"])
def test_a_missing_path_is_always_an_error(tmp_path, entry):
    (tmp_path / "raw").mkdir()
    with pytest.raises(DataError, match="matches no file"):
        find_files("input.trades", [entry], tmp_path, may_be_empty=True)


@pytest.mark.parametrize(
    ("pattern", "name", "symbol", "date"),
    [
        ("td-{symbol}{date}.txt", "td-ba12012008.txt", "ba", "12012008"),
        ("{symbol}-{date}.csv", "BTC-USD-2024-01-02.csv", "BTC-USD", "2024-01-02"),
        ("{symbol}_{date}.csv", "MAR_Jan02_2024.csv", "MAR", "Jan02_2024"),
    ],
)
def test_a_date_in_a_path_takes_nothing_from_the_symbol(pattern, name, symbol, date):
    assert compile_pattern(pattern).search(name).groupdict() == {"symbol": symbol, "date": date}


@pytest.mark.parametrize("entry", ["raw", "raw/*/*"])
def test_checksums_are_no_data_and_a_folders_ending_says_nothing(project, entry):
    data = project.write("raw/600000.SH/a.zip", "")
    for name in ("a.zip.CHECKSUM", "a.zip.sha256", "MD5SUMS"):
        project.write(f"raw/600000.SH/{name}", "")
    assert find_files("input.trades", [entry], project.folder) == [data]
