"""The order of the steps, running them, and saying how a study stands."""
