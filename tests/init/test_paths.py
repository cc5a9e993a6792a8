import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkpipe.init.paths import patterns
from rkpipe.readers.streams.files import compile_pattern

NAMES = [
    ("{}_5min.csv.gz", "AAPL"),
    ("{}.csv", "BRK.B"),
    ("{}.csv", "M&M"),
    ("{}.csv", "AAPL BAJAJ-AUTO BRK.B"),
    ("{}.csv", "BAJAJ-AUTO LOW BID"),
    ("{}.csv", "BRK BRK.B"),
    ("{}.csv", "2002.T 7203.T"),
    ("{}_1d.csv", "D05.SI S68.SI"),
    ("{}_1d.csv", "BT-A.L"),
    ("{}.us.txt", "aapl"),
    ("{}_5m.csv", "600519.SH"),
    ("{}-1m-2021-11-27.zip", "ADABTC"),
    ("{}-2024-01-02.csv", "BTC-USD"),
    ("{}-5m.csv", "BTC_USDT ETH_USDT"),
    ("{}_2024-01-02_2024-06-28.csv", "MSFT"),
    ("{}_full_1min_adjsplit.txt", "F"),
    ("{}_Ticks_BID_01.07.2020-15.07.2023.csv", "EURUSD"),
    ("DAT_ASCII_{}_T_201202.csv", "EURUSD"),
    ("NASDAQ_{}, 5.csv", "AAPL"),
    ("Kraken_{}_1h.csv", "ETHUSD"),
    ("tr_vendor_{}_tick.csv", "aapl"),
    ("raw_data_{}_minutes30.csv", "sber"),
    ("taq-td-{}12012008.txt", "ba"),
    ("{}/2024-01-02.csv", "ibm"),
    ("{}/bars_1min.csv", "IBM KO"),
    ("{}/2024/01/02.csv", "IBM KO"),
    ("2024-01-02/{}.csv", "IBM KO"),
    ("{} 03-24.Last.txt", "ES"),
    ("{}.csv", "$SPX IBM KO"),
    ("{}.csv", "(A) +B IBM"),
]


def symbols_in(paths):
    pattern = compile_pattern(next(patterns(paths, symbol=True)))
    return [pattern.search(path.as_posix())["symbol"] for path in paths]


@pytest.mark.parametrize(("name", "symbols"), NAMES)
def test_the_symbol_in_a_path(name, symbols):
    paths = [Path("/home/ann/raw", name.format(symbol)) for symbol in symbols.split()]
    assert symbols_in(paths) == symbols.split()


@given(
    st.lists(st.text("ABDIMNT", min_size=1, max_size=5), min_size=2, max_size=4, unique=True),
    st.sampled_from(["{0}_{1}.csv", "x_{1}_{0}.txt", "{0}/{1}.csv.gz", "{1}/us-{0}-1m.csv"]),
)
def test_what_differs_between_paths_is_the_symbol(symbols, name):
    pairs = [(symbol, date) for symbol in symbols for date in ("20240102", "20240103")]
    paths = [Path("/raw", name.format(*pair)) for pair in pairs]
    assert symbols_in(paths) == [symbol for symbol, _ in pairs]


@pytest.mark.parametrize(
    "names",
    [
        "[BTC_USD] Bitfinex Historical Data|[CBOE] Volatility Index|[SPY] ETF Price History",
        "[American Airlines] History|[American Express] History|[Apple] History",
        "banks/[JPM]|tech/[AAPL]|tech/[MSFT]",
        "nasdaq stocks/1/[aapl].us|nyse etfs/[spy].us|nyse stocks/2/[ibm].us",
        "binance_[BTCUSDT]_1m|binance_[ETHUSDT]_1m|kraken_[XRPUSD]_1m",
        "[AAPL_XNAS]|[IBM_XNYS]",
        "[IBM]_jan|[IBM]_February",
        "[aapl]_20240102_093000|[aapl]_20240102_103000|[ibm]_20240102_093000",
    ],
)
def test_the_shortest_part_that_keeps_the_files_apart(names):
    paths = [Path("/raw", re.sub(r"[][]", "", name) + ".csv") for name in names.split("|")]
    assert symbols_in(paths) == re.findall(r"\[(.*?)]", names)


def test_a_pattern_fits_later_files_too():
    pattern = next(patterns([Path("/raw/IBM_5min_2024-03.csv")], symbol=True))
    assert compile_pattern(pattern).search("/raw/KO_5min_2025-01.csv.gz")["symbol"] == "KO"
