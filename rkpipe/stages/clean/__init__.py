"""`clean`: from input files to one price a symbol and time."""
