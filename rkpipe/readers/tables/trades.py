"""The old name of `PriceFile`, until `init` has moved."""

from rkpipe.readers.tables.intraday import LINE_LIMIT
from rkpipe.readers.tables.intraday import PriceFile as TradeFile

__all__ = ["LINE_LIMIT", "TradeFile"]
