"""The six stages, the store of their artifacts, and the runner that does what is out of date."""
