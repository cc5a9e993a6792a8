import os
import platform
from pathlib import Path

import click

from benchmarks import nights, studies, ticks

BENCHMARKS = {
    own.__name__: own
    for own in (
        ticks.peers,
        ticks.layouts,
        ticks.exports,
        ticks.scale,
        nights.nightly,
        nights.wide,
        studies.models,
        studies.reference,
    )
}


@click.command()
@click.argument("names", nargs=-1, required=True, type=click.Choice(list(BENCHMARKS)))
@click.option("--folder", type=Path, default="out/bench", show_default=True, help="For the data.")
def main(names: tuple[str, ...], folder: Path) -> None:
    """Run these benchmarks. Their simulated data are written on first use, and kept."""
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        BENCHMARKS[name](folder.resolve())


main()
