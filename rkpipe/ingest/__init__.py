"""What was read from the user's files, which cannot be made again."""
