"""Tests for prices and series that are hard to believe: arrays in, positions out."""
