import pytest

from rkpipe import DataError
from rkpipe.readers.streams.files import find_files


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
