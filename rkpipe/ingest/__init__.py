"""What was read from the user's files, which cannot be made again.

Each version of an input file has a reading for each set of settings that it was read under.
`catalog` lists the versions, `precedence` decides which one gives each symbol's day, and `bases`
relates their prices. These rules hold for every kind of input. `intraday` and `daily` are the two
formats in which readings are stored, and `steps` ties it all to a run.
"""
