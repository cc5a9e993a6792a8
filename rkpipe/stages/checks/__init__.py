"""Plausibility checks, put in words. They only speak: no result depends on them."""
