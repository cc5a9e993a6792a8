"""Record this version's interface and its studies: `python -m tests.released.record`.

They go in a folder beside this file that is named after the version. A file that is there already
stays as it is. To add studies to an earlier release, run this with that release's package.
"""

import os
import tempfile
from pathlib import Path

import rkpipe
from tests.released import interface
from tests.released.recording import record
from tests.released.studies import STUDIES


def main():
    release = Path(__file__).resolve().parent / rkpipe.__version__
    version = tuple(map(int, rkpipe.__version__.split(".")[:2]))
    (release / "studies").mkdir(parents=True, exist_ok=True)
    lines = list(interface.public_names())
    if not (release / "interface.txt").exists():
        lines += interface.flags_and_keys()
    for name, (first_release, nights) in STUDIES.items():
        target = release / "studies" / f"{name}.zip"
        if first_release <= version and not target.exists():
            with tempfile.TemporaryDirectory() as folder:
                (study := Path(folder, "study")).mkdir()
                os.chdir(study)  # so that messages name files by relative paths
                record(nights(), target)
                lines += interface.outputs()
                os.chdir(release)
            print(target)

    earlier = list(release.glob("interface*.txt"))
    recorded = {line for path in earlier for line in path.read_text().splitlines()}
    if added := [line for line in dict.fromkeys(lines) if line not in recorded]:
        name = f"interface-{len(earlier) + 1}.txt" if earlier else "interface.txt"
        (release / name).write_text("\n".join([*added, ""]))


if __name__ == "__main__":
    main()
