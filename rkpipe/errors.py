"""The errors that a user can mend. Each message gives the place, the cause and the remedy."""


class RkpipeError(Exception):
    """A run failed."""


class DataError(RkpipeError, ValueError):
    """The input cannot give a right answer.

    This is a ValueError. It is raised for bad arrays, input files and artifacts, and its message
    gives the place, the cause and the remedy.
    """


class NoDaysError(DataError):
    """The input is sound, but gives no usable day yet, as one day of prices gives no return."""


class ConfigError(RkpipeError):
    """The config or the command line is wrong."""


class BusyError(RkpipeError):
    """Another run holds the output folder."""
