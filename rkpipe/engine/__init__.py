"""Artifacts, recipes, what is stale, locks and executors. It knows no stage, symbol or price."""
