"""Readings of trades, quotes and bars: an index of each file, and its rows by day."""
