import io

import pandas as pd
import pytest

from rkpipe import DataError
from rkpipe.readers.tables.holdings import read_holdings

CLEAN = "symbol,weight\nNA,1.25\nBRK B,-0.255\n"
SAVED = {
    "plain": CLEAN,
    "percent signs": CLEAN.replace("1.25", "125%").replace("-0.255", "-25.5 %"),
    "percent in the header": "Ticker,Name,Weight (%)\nNA,Nat Bank,125\nBRK B,Berkshire,-25.5\n",
    "brackets": CLEAN.replace("-0.255", "(25.5%)"),
    "decimal commas": "Symbol;Weight\r\nNA;125%\r\nBRK B;-25,5%\r\n",
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "title, total and footer": f"Our book\n\n{CLEAN}Total,0.995\n\nExported by the back office\n",
    "Parquet": pd.read_csv(io.StringIO(CLEAN), keep_default_na=False).to_parquet(),
}


@pytest.mark.parametrize("form", SAVED)
def test_holdings_however_they_were_saved(project, form):
    holdings = read_holdings(project.write("book", SAVED[form]))
    assert (holdings.days, holdings.symbols) == (None, ["NA", "BRK.B"])
    assert holdings.sizes.tolist() == [[1.25, -0.255]]
    assert len(holdings.notices) == 2 * ("total" in form)


@pytest.mark.parametrize(
    ("content", "measure"),
    [
        ("Symbol,Quantity\nA,1500.5\nB,-2000\n", "shares"),
        (
            'symbol,shares,Market Value\nA,3,"$1,500.50"\nB,4,"($2,000)"\nTotal,,-499.5\n',
            "market_value",
        ),
        ("symbol;value\nA;1.500,50\nB;(2000,00)\n", "market_value"),
        ("symbol,shares,weight\nA,3,1500.5\nB,4,-2000\n", "weight"),
    ],
)
def test_holdings_in_shares_or_money(project, content, measure):
    holdings = read_holdings(project.write("book.csv", content))
    assert (holdings.measure, holdings.sizes.tolist()) == (measure, [[1500.5, -2000]])


def test_a_date_holds_only_the_symbols_that_it_lists(project):
    content = "date,symbol,weight\n1/2/1970,A,1\n\n1/13/1970,A,.5\n1/13/1970,TOTAL,.4\n"
    holdings = read_holdings(project.write("book.csv", content))
    assert (holdings.days.tolist(), holdings.symbols, holdings.lines) == (
        [1, 12],
        ["A", "TOTAL"],
        [2, 5],
    )
    assert holdings.sizes.tolist() == [[1, 0], [0.5, 0.4]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "NA,0.1\n", "line 4: NA is listed twice"),
        (CLEAN + "Big Corp,\n", "line 4: the weight '' is not a number"),
        (CLEAN + ",0.1\n", "line 4: there is no symbol"),
        (CLEAN.replace("1.25", "n/a"), "line 2: the weight 'n/a' is not a number"),
        ("date,symbol,weight\n2020-02-30,A,1\n", "line 2: the date '2020-02-30'"),
        ("symbol,size\nA,100\n", "weight, shares or market_value"),
        ("symbol,shares\nA,100\nB,many\n", "line 3: the quantity 'many' is not a number"),
        ("symbol,shares\nA,1e308\n", "too large"),
        ("symbol,value\nA,60%\n", "is in percent"),
        ("symbol,weight\n", "no holdings"),
    ],
)
def test_a_fault_is_named_with_its_line(project, content, cause):
    with pytest.raises(DataError, match=cause):
        read_holdings(project.write("book.csv", content))
