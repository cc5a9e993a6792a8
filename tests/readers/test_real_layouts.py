"""Each real file against prices that pandas works out, with none of rkpipe's code."""

import pandas as pd
import pytest

from tests.support import recipe

OPEN, CLOSE = pd.Timedelta("9:30:00"), pd.Timedelta("16:00:00")


def text_table(path, **options):
    return pd.read_csv(path, dtype=str, keep_default_na=False, **options)


def wrds_monthly(path):
    t = text_table(path)
    time = pd.to_datetime(t.DATE) + pd.to_timedelta(t.TIME)
    return t.SYMBOL, time, t.PRICE, t.EX, t.COND, t.CORR


def wrds_daily(path):
    t = text_table(path)
    time = pd.to_datetime(t.DATE) + pd.to_timedelta(t.TIME_M)
    return t.SYM_ROOT, time, t.PRICE, t.EX, t.TR_SCOND, t.TR_CORR


def nyse(path):
    t = text_table(path, sep="|")
    time = pd.to_datetime(path.stem[-8:] + t.Time.str[:6], format="%Y%m%d%H%M%S")
    codes = t.Exchange, t["Sale Condition"], t["Trade Correction Indicator"]
    return t.Symbol.str.replace(" ", "."), time, t["Trade Price"], *codes


def export(path):
    t = text_table(path)
    codes = t.Exchange, t.Sale_Condition, t.Trade_Correction_Indicator
    return t.Symbol, pd.to_datetime(t.Time, format="ISO8601"), t.Trade_Price, *codes


def lobster(path):
    t = pd.read_csv(path).query("Type in (4, 5)")
    time = pd.Timestamp("2012-06-21") + pd.to_timedelta(t.Time.astype(int), "s")
    return "AMZN", time, t.Price / 10_000, "", "", 0


def lean(folder):
    t = pd.concat(
        pd.read_csv(path, header=None).assign(symbol=path.parent.name.upper(), day=path.name[:8])
        for path in folder.glob("*/*.zip")
    ).reset_index()
    t = t[t[5] == 0]
    return t.symbol, pd.to_datetime(t.day) + pd.to_timedelta(t[0], "ms"), t[1] / 10_000, t[3], "", 0


def course(path):
    t = pd.read_csv(path, sep=r"\s+")
    seconds = pd.to_timedelta(3600 * t.hour + 60 * t.minute + t.second, "s")
    return "CAT", pd.to_datetime(t.date.astype(str)) + seconds, t.price, "", "", 0


FILES = {
    "AMZN_2012-06-21_34200000_57600000_message_1.csv": (lobster, "LOBSTER"),
    "EQY_US_ALL_TRADE_20250701.psv": (nyse, None),
    "EQY_US_ALL_TRADE_20260401.psv": (nyse, None),
    "lean": (lean, "LEAN"),
    "monthly_A_20100104.csv": (wrds_monthly, None),
    "ms_A_20250303.csv": (wrds_daily, None),
    "taq-cat-t-jan042010.txt": (course, "Course"),
    "trades_GOOG_20230101-20230801.csv": (export, None),
}


def cleaned(columns, allowed, opens, closes):
    names = ["symbol", "time", "price", "venue", "condition", "correction"]
    t = pd.DataFrame(dict(zip(names, columns, strict=True))).astype({"price": float})
    t = t.assign(
        time=t.time.dt.floor("s"), day=t.time.dt.floor("D"), venue=t.venue.replace("Q", "T")
    )
    t = t[(t.time - t.day).between(opens, closes) & (t.price > 0) & (t.correction.astype(int) == 0)]
    t = t[t.condition.str.fullmatch(f"[ @*{allowed}]*")]
    for (symbol, _), own in t.groupby(["symbol", "day"]):
        counts = own.venue.value_counts().sort_index()
        venue = (counts.drop("D", errors="ignore") if len(counts) > 1 else counts).idxmax()
        for time, price in own[own.venue == venue].groupby("time").price.median().items():
            yield symbol, str(time), pytest.approx(price, rel=1e-12)


def test_no_file_is_left_out(reference):
    assert {path.name for path in (reference / "data/layouts").iterdir()} == set(FILES)


# The wider settings reach the files that hold only odd lots or early trades.
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("name", FILES)
def test_real_files(project, reference, name, wide):
    path, (columns_of, vendor) = reference / "data/layouts" / name, FILES[name]
    allowed = "EFIT" if wide else "EF"
    project.configure(
        input=(recipe(vendor) if vendor else {}) | {"trades": str(path)},
        clean={"conditions": list(allowed)},
        calendar={"timezone": "America/New_York"} if wide else "XNYS",
    )("clean")
    hours = (pd.Timedelta(0), pd.Timedelta("24h")) if wide else (OPEN, CLOSE)
    expected = list(cleaned(columns_of(path), allowed, *hours))
    assert sorted(project.prices()) == expected
    assert expected or not wide
