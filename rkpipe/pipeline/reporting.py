"""Many warnings as a few lines."""

from collections import defaultdict
from collections.abc import Sequence

FEW_ALIKE = 3  # that are still printed one by one
MOST_LINES = 15


def summed_up(warnings: Sequence[str], status_command: str) -> list[str]:
    """Warnings are alike if they end in the same sentence, which is their remedy."""
    alike = defaultdict(list)
    for text in warnings:
        alike[text.rpartition(". ")[2]].append(text)
    lines = []
    for own in alike.values():
        more = f"{own[-1]} (And {len(own) - 1:,} more like it.)"
        lines += own if len(own) <= FEW_ALIKE else [more]
    del lines[MOST_LINES:]
    if len(lines) < len(warnings):
        lines[-1] += f" `{status_command}` lists all {len(warnings):,} warnings."
    return lines
