"""Which symbols the user has excluded on which days."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from rkpipe.config.keys import Config
from rkpipe.config.schema import nearest
from rkpipe.notices import Notice
from rkpipe.readers.values.names import Selection


def exclusions(
    config: Config, held: Mapping[str, Collection[str]]
) -> tuple[dict[str, list[str]], list[Notice]]:
    """Return the excluded symbols by day, and a notice for each entry that matches nothing.

    `held` has the symbols that the data hold on each day, as the study spells them.
    """
    excluded: dict[str, set[str]] = defaultdict(set)
    notices = []
    for name, dates in config.exclude.items():
        wanted = Selection([config.input.rename.get(name, name)], {})
        for day in map(str, dates):
            if matches := wanted.names(held.get(day, ()), f"exclude, on {day}"):
                excluded[day].update(matches)
            else:
                hint = nearest(name, held.get(day, ()))
                text = f"{day}: `exclude` names {name}, which the study lacks on that day{hint}."
                remedy = "Correct the entry, or remove it."
                notices.append(Notice("unused exclusion", f"{day} {name}", text, remedy))
    return {day: sorted(symbols) for day, symbols in excluded.items()}, notices
