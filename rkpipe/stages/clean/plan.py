"""The plan of `clean`: a task for each day, from what was read of the input files."""

from functools import partial

from rkpipe.engine.tasks import Plan, Task
from rkpipe.ingest.intraday.advice import advice, check_selection, lookalikes
from rkpipe.ingest.intraday.backups import COUNTS, CleanedFile
from rkpipe.ingest.intraday.days import IntradayDays
from rkpipe.ingest.intraday.store import StoredScan
from rkpipe.ingest.steps import Inputs
from rkpipe.stages.clean.joining import clean_day
from rkpipe.study.day_files import DAY_FILES
from rkpipe.study.study import Study


def plan(study: Study) -> Plan:
    """Plan the cleaning of each day. Once all are cleaned, what was read is committed."""
    config, folder = study.config, study.folder("clean")
    inputs: Inputs[StoredScan] = Inputs(study, "trades")
    days = IntradayDays(inputs.precedence)
    days.require_readings()
    scans = [scan.metadata for scan in inputs.precedence.serving.values() if scan]
    warnings = check_selection(config, scans, has_days=bool(days.shares))
    warnings += advice(config, scans)
    other_securities = lookalikes(config, scans)
    tasks = []
    for day, shares in days.shares.items():
        recipe, source = days.how_to_make(day, [s.leaving_out(other_securities) for s in shares])
        outputs = folder / f"{day}.parquet", folder.joinpath(COUNTS, f"{day}.parquet")
        work = (
            source.restore
            if isinstance(source, CleanedFile)
            else partial(clean_day, day, source, config)
        )
        tasks.append(Task(day, recipe, outputs, work))
    owned = [(folder, DAY_FILES), (folder / COUNTS, DAY_FILES)]
    prepare = partial(days.store.backups.keep, [] if study.prune else days.irreplaceable())
    warnings += days.notices()
    return inputs.to_plan(Plan(tasks, owned, warnings, prepare=prepare, read=study.header))
