"""Readings of daily prices, returns and covariances: a snapshot of each file."""
