"""Lengths of time, in nanoseconds."""

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
LONGEST_PAUSE = 14  # days between an evening session and its trading day
