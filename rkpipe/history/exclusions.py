"""Which symbols the user has excluded on which days."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from rkpipe.config.keys import Config
from rkpipe.config.schema import nearest
from rkpipe.readers.values.names import Selection


def exclusions(
    config: Config, held: Mapping[str, Collection[str]]
) -> tuple[dict[str, list[str]], list[str]]:
    """The excluded symbols by day, and a warning for each entry that matches nothing.

    `held` has the symbols that the data hold on each day, as the study spells them.
    """
    excluded: dict[str, set[str]] = defaultdict(set)
    warnings = []
    for name, dates in config.exclude.items():
        wanted = Selection([config.input.rename.get(name, name)], {})
        for day in map(str, dates):
            if found := wanted.names(held.get(day, ()), f"exclude, on {day}"):
                excluded[day].update(found)
            else:
                hint = nearest(name, held.get(day, ()))
                warnings.append(
                    f"{day}: `exclude` names {name}, which the study lacks on that day{hint}. "
                    "Correct the entry, or remove it."
                )
    return {day: sorted(symbols) for day, symbols in excluded.items()}, warnings
