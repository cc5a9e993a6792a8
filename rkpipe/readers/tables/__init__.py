"""The last layer: from values to prices in time, or to daily tables."""
