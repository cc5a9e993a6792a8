"""Daily inputs: a lasting copy of each file, and the series of days that the copies give."""
