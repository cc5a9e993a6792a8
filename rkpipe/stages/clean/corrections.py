"""Which stored readings a fault that has since been corrected could have touched."""

from typing import Any

from rkpipe.stages.clean.reading import REVISION, Reading


def fault_in(reading: Reading, settings: dict[str, Any], size: int) -> str | None:
    """The fault, told from what is stored: the raw file may be gone."""
    if reading.revision >= REVISION:
        return None
    if reading.file.lower().endswith((".xz", ".bz2")):
        return "later streams of xz and bzip2 files were dropped"
    return None
