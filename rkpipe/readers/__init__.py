"""Files as users have them, turned into batches of trades or into daily matrices."""
