"""The six stages, their order, and the run that brings them up to date."""
