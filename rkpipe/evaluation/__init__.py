"""Scores, tests, portfolios and their risk: arrays in, arrays out."""
