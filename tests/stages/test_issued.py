import pandas as pd

from tests.support import DAYS, write_day


def test_every_forecast_is_kept_once_as_it_was_issued(market):
    def night(*options):
        market("run", *options)
        return market.read("forecast/next.parquet")

    start, forecasts = pd.Timestamp.now("UTC").floor("s"), [night()]
    (first,) = market.out.glob("forecast/issued/*")
    stamp = first.stat().st_mtime_ns
    night("--force")
    write_day(market.folder / "raw", DAYS[6], seed=1)
    forecasts.append(night())
    write_day(market.folder / "raw", DAYS[8])
    forecasts.append(night("--prune"))

    issued = market.read("forecast/issued")
    pd.testing.assert_frame_equal(
        issued.drop(columns="issued"), pd.concat(forecasts, ignore_index=True)
    )
    assert issued.date.map(str).unique().tolist() == DAYS[8:10]
    assert issued.issued.is_monotonic_increasing
    assert start <= issued.issued.min() < issued.issued.max() <= pd.Timestamp.now("UTC")
    assert first.stat().st_mtime_ns == stamp
