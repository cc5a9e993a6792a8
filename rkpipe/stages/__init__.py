"""The six stages and the checks on their data. All that they write can be made again."""
