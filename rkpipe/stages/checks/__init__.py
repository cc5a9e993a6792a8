"""Plausibility checks. They only speak: no result depends on them.

`jumps` and `series` judge arrays; `prices` and `daily` are the steps that put that in words.
"""
