"""What was read from the user's files, which outlives them.

Each version of a file is a source. It has a reading for each set of row rules that it was read
under, and no change of settings removes one. A source that is gone stands in for the symbols and
days that no later source covers.
"""
