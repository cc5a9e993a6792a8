import os
import platform
import time
from pathlib import Path

import click

from benchmarks import bars, nights, studies, ticks
from benchmarks.measure import THIS, Bench, Checkout

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        ticks.peers,
        ticks.gzip,
        ticks.scale,
        ticks.layouts,
        bars.bars,
        bars.files,
        nights.nightly,
        nights.daily,
        nights.wide,
        studies.models,
        studies.reference,
    )
}


@click.command()
@click.argument("names", nargs=-1, required=True, type=click.Choice(list(BENCHMARKS)))
@click.option("--folder", type=Path, default="out/bench", show_default=True, help="For the data.")
@click.option(
    "--against",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="Another checkout of rkpipe, to time beside this one.",
)
@click.option("--tiny", is_flag=True, help="Only show that the benchmarks work.")
def main(names: tuple[str, ...], folder: Path, against: Path | None, tiny: bool) -> None:
    """Run these benchmarks. Their simulated data are written on first use, and kept."""
    checkouts = [THIS]
    if against:
        if not (against / "rkpipe").is_dir():
            raise click.BadParameter("it has no folder rkpipe.", param_hint="--against")
        version = Checkout("", against).command("--version").output.split()[-1]
        checkouts.append(Checkout(f"rkpipe {version}", against))
    bench = Bench((folder / "tiny" if tiny else folder).resolve(), checkouts, tiny)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        started = time.monotonic()
        BENCHMARKS[name](bench)
        print(f"(`{name}` took {time.monotonic() - started:.0f} s.)", flush=True)


main()
