"""Sale conditions that are written as Polygon's numbers, in TAQ's letters."""

import re

# fmt: off
_LETTERS = {
    0: "@", 1: "A", 2: "W", 3: "E", 4: "B", 5: "G", 7: "C", 8: "6", 9: "X", 10: "4", 11: "D",
    12: "T", 13: "U", 14: "F", 15: "M", 16: "Q", 17: "O", 18: "5", 19: "6", 20: "N", 21: "H",
    22: "P", 23: "K", 24: "K", 25: "O", 27: "1", 28: "5", 29: "R", 30: "L", 32: "Z", 33: "Z",
    34: "S", 36: "Y", 37: "I", 38: "9", 52: "V", 53: "7",
}
# fmt: on
# Exempt from the trade-through rule, short-sale restrictions, the issuer's status: TAQ keeps
# these out of the sale condition.
_FLAGS = frozenset({41, *range(57, 72)})


def taq_letters(text: str) -> str:
    """Turn `14,41` or `[14, 41]` into `F`. An unknown number becomes `?`, which is irregular."""
    if not re.fullmatch(r"[\d\s,;|.()\[\]{}]*", text):
        return text
    numbers = [int(number) for number in re.findall(r"(\d+)(?:\.0)?", text)]
    return "".join(_LETTERS.get(number, "?") for number in numbers if number not in _FLAGS)
