"""The third layer: from cells to numbers, dates, times and names."""
