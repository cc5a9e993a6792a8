"""The commands. This is the one place where errors become messages and exit codes.

Each command imports what it needs when it runs, so that `rkpipe --help` is instant.
"""

import gc
import os
import shlex
import signal
import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rkpipe import __version__
from rkpipe.console import Console
from rkpipe.errors import BusyError, ConfigError, RkpipeError

if TYPE_CHECKING:
    from rkpipe.study.study import Study

STAGE_HELP = {
    "clean": "Filter the trades, quotes or bars, and keep their prices.",
    "sync": "Put the symbols' prices on one clock.",
    "bandwidth": "Choose how many lags each day's realized kernel uses.",
    "kernel": "Measure each day's covariance matrix, the realized kernel.",
    "fit": "Gather the daily history, and fit the paper's model to it.",
    "forecast": "Forecast covariances and risk, and score the models.",
}
EXIT_CODES = {ConfigError: 2, BusyError: 75}
Command = Callable[..., None]


class _Stopped(BaseException):
    """SIGINT or SIGTERM. Click would turn a KeyboardInterrupt into its own message."""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except RkpipeError as error:
            Console().error(str(error))
            sys.exit(EXIT_CODES.get(type(error), 1))
        except BrokenPipeError:
            raise
        except OSError as error:
            Console().error(f"{error.filename or 'cannot go on'}: {error.strerror or error}.")
        except MemoryError:
            Console().error("out of memory. Lower --jobs, or choose fewer `symbols`.")
        sys.exit(1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rkpipe")
def cli() -> None:
    """Forecast tomorrow's covariance matrix and risk from trades, quotes, bars or daily prices.

    \b
    Try it:       rkpipe simulate demo && rkpipe run demo/config.yaml
    Your files:   rkpipe init raw/ > config.yaml && rkpipe run config.yaml

    Exit status: 0 done, 1 bad or old data or a failed run, 2 bad usage or config, 75 another run
    holds the output folder.
    """


def main() -> None:
    def stop(number: int, _: object) -> None:
        raise _Stopped(number)

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before numpy starts threads that would only spin
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    try:
        cli(prog_name="rkpipe")
    except _Stopped as stopped:
        Console().error("interrupted. Finished work is kept, and the next run goes on from there.")
        sys.stdout.flush()
        os._exit(128 + stopped.args[0])  # without waiting for the tasks that are under way
    finally:
        gc.freeze()  # spares the collector a last sweep at exit


def _takes_config(command: Command) -> Command:
    command = click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override a config key, as in --set fit.burn_in=20. May be repeated.",
    )(command)
    return click.argument("config", type=click.Path(path_type=Path))(command)


def _computes(command: Command) -> Command:
    command = click.option(
        "--quiet", "-q", is_flag=True, help="Print only new warnings, and errors."
    )(command)
    return click.option(
        "--jobs",
        "-j",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="The most cores to use.  [default: all]",
    )(command)


def _events(flag: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, type=click.IntRange(0), default=0, metavar="N", help=text)


_force = click.option("--force", is_flag=True, help="Also redo what is up to date.")


def _study(
    config: Path, overrides: tuple[str, ...], jobs: int | None = None, **flags: Any
) -> "Study":
    from rkpipe.config.file import load_config

    settings = load_config(config, [*overrides, *([f"run.jobs={jobs}"] if jobs else [])])

    from rkpipe.study.study import Study

    options = [word for override in overrides for word in ("--set", override)]
    return Study(settings, config, shlex.join([str(config), *options]), **flags)


def _compute(study: "Study", stages: list[str], quiet: bool) -> None:
    from rkpipe.pipeline.run import run_stages
    from rkpipe.report.summary import summary

    run_stages(study, stages, Console(quiet))
    if not quiet:
        click.echo(summary(study, stages[-1]))


@cli.command()
@_takes_config
@click.option(
    "--until",
    type=click.Choice(list(STAGE_HELP)),
    help="The last stage to run.  [default: run.until, or forecast]",
)
@_force
@click.option(
    "--prune",
    is_flag=True,
    help="Forget for good what was stored from files that are gone or overwritten, and what was "
    "read under other settings.",
)
@click.option("--dry-run", is_flag=True, help="Say what would run and why, and change nothing.")
@_computes
def run(
    config: Path,
    overrides: tuple[str, ...],
    until: str | None,
    force: bool,
    prune: bool,
    dry_run: bool,
    jobs: int | None,
    quiet: bool,
) -> None:
    """Run the six stages, doing only what is out of date.

    CONFIG is a YAML file, such as `rkpipe init` writes.
    """
    study, stages = _study(config, overrides, jobs, prune=prune, force=force), list(STAGE_HELP)
    by_key = None if until else study.config.run.until
    until = until or by_key or stages[-1]
    if dry_run:
        from rkpipe.pipeline.order import survey
        from rkpipe.pipeline.status import describe_stages

        click.echo("\n".join(describe_stages(survey(study, until, force), stale="would run")))
    else:
        _compute(study, stages[: stages.index(until) + 1], quiet)
        if by_key and by_key != stages[-1]:
            Console(quiet).note(f"run.until stops the run after `{by_key}`. Remove it to go on.")

        from rkpipe.pipeline.age import require_recent_data

        require_recent_data(study)


def _add_stage(stage: str) -> None:
    @cli.command(stage, help=STAGE_HELP[stage])
    @_takes_config
    @_force
    @_computes
    def command(
        config: Path, overrides: tuple[str, ...], force: bool, jobs: int | None, quiet: bool
    ) -> None:
        _compute(_study(config, overrides, jobs, force=force), [stage], quiet)


for _stage in STAGE_HELP:
    _add_stage(_stage)


@cli.command()
@_takes_config
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def status(config: Path, overrides: tuple[str, ...], as_json: bool) -> None:
    """Show what is out of date, and the warnings that still hold."""
    import json

    from rkpipe.pipeline.status import describe, status

    state = status(_study(config, overrides))
    click.echo(json.dumps(state, indent=1) if as_json else describe(state))


@cli.command()
@_takes_config
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--dry-run", is_flag=True, help="Say what would be forgotten, and change nothing.")
def forget(config: Path, overrides: tuple[str, ...], files: tuple[str, ...], dry_run: bool) -> None:
    """Forget all that was stored from some input files.

    FILE may be there or gone, and may be a folder or a quoted glob. The next run reads a file that
    is still there afresh, and brings the results up to date.
    """
    study = _study(config, overrides)

    from rkpipe.ingest.forget import forget
    from rkpipe.pipeline.run import locked

    with nullcontext() if dry_run else locked(study):
        click.echo("\n".join(forget(study, files, dry_run)))


@cli.command()
@_takes_config
@_computes
def report(config: Path, overrides: tuple[str, ...], jobs: int | None, quiet: bool) -> None:
    """Make an HTML page, tables and figures from the results."""
    study = _study(config, overrides, jobs)

    from rkpipe.report.page import write_report

    page = write_report(study, Console(quiet))
    if not quiet:
        click.echo(page)


@cli.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
def init(files: tuple[str, ...]) -> None:
    """Print a commented config that fits these files.

    FILE may be a file, a folder or a quoted glob: of trades, quotes or bars, or of daily prices,
    returns or covariances. Save the output in the current folder: rkpipe init raw > config.yaml
    """
    from rkpipe.init.suggest import suggest_config

    click.echo(suggest_config(files, Console()), nl=False)


@cli.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--symbols", default="10", show_default=True, help="A number, or names as in AA,BA.")
@click.option(
    "--days", type=click.IntRange(1, 10_000), default=160, show_default=True, help="Trading days."
)
@click.option(
    "--trades",
    type=click.IntRange(1, 10_000_000),
    default=2000,
    show_default=True,
    help="Trades a day of the average symbol.",
)
@click.option(
    "--start",
    type=click.DateTime(["%Y-%m-%d"]),
    default="2007-02-27",
    show_default=True,
    help="The first day.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="The random seed."
)
@_events("--listings", "Symbols that list after the first day.")
@_events("--halts", "Halts, each of one symbol until the close.")
@_events("--exits", "Symbols that leave before the last day.")
@_events("--splits", "Overnight splits.")
@_computes
def simulate(folder: Path, quiet: bool, **options: Any) -> None:
    """Write simulated trades, their true covariances and a config."""
    from rkpipe.simulate.files import write_simulation

    config = write_simulation(folder, Console(quiet), **options)
    if not quiet:
        click.echo(f"Simulated data are in {folder}. Next: rkpipe run {shlex.quote(str(config))}")
