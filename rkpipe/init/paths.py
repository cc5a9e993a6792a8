"""What the files' paths say: where the symbol and the date stand, and how to name the files."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from rkpipe.console import display_path
from rkpipe.errors import DataError
from rkpipe.readers.streams.files import compile_pattern, find_files, without_endings
from rkpipe.readers.tables.layout import Layout

_YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = (
    rf"{_YEAR}[-/._]?[01]\d[-/._]?[0-3]\d(?!\d)|[0-3]\d[-._]?[0-3]\d[-._]?{_YEAR}(?!\d)"
    rf"|{_MONTH}\d\d{_YEAR}|\d\d{_MONTH}{_YEAR}"
)
_PERIOD = r"(?:199|20[0-3])\d(?:[01]\d|[Qq][1-4])?|\d\d?\d?"  # a year, a month or a part
_LETTER = r"(?:[^\W_]|[&^!]|=(?=[XF]\b))"  # as in M&M, ^GSPC, ES1! and EURUSD=X
_PAIR = r"[A-Z]{3}(?:USD|JPY|EUR|GBP|CHF|CAD|AUD|NZD)(?=\d+\b)"  # EURUSD60 has bars of 60 minutes
_TOKEN = re.compile(rf"{_DATE}|{_PAIR}|{_LETTER}+?(?<!\d)(?={_DATE})|{_LETTER}+|.")
_UNIT = "(m|mins?|minutes?|h|hr|hours?|s|sec|seconds?|d|day|t|ticks?)"
_VARIANT = re.compile(rf"\d\d?{_UNIT}|{_UNIT}\d\d?|bid|ask|mid", re.IGNORECASE)
_FILLER = re.compile(
    f"{_VARIANT.pattern}|mins?|minutes?|hour(ly|s)?|seconds?|days?|daily|intraday|ticks?"
    "|(agg)?trades?|quotes?|bars?|candle(stick)?s?|klines?|ohlcv?|prices?|last|data"
    "|raw|dat|ascii|csv|taq|hist(ory|orical)?|sample|export|full|(un)?adj(usted|split)?|part"
    "|stocks?|spot|futures?|forex|utc|gmt|nasdaq|nyse|amex|bats|nse|bse|cme|from",
    re.IGNORECASE,
)
_CURRENCY = re.compile("usd[tc]?|eur|jpy|gbp|chf|cad|aud|nzd|cn[yh]|krw|btc|eth", re.IGNORECASE)
ANY = "*"


def patterns(paths: Sequence[Path], symbol: bool) -> Iterator[str]:
    """Choices for `input.pattern`: without the date, then with it. Each fits every path."""
    choices = [_partitioned(paths[0]), *(_pattern(paths, symbol, date) for date in (False, True))]
    for pattern in dict.fromkeys(filter(None, choices)):
        with suppress(ValueError):
            compiled = compile_pattern(pattern)
            if all(compiled.search(path.as_posix()) for path in paths):
                yield pattern


def largest(paths: Sequence[Path]) -> Path:
    """The file to judge the others by: the first may be all but empty."""
    return max(paths, key=lambda path: path.stat().st_size)


def variant_of(path: Path) -> tuple[tuple[str, ...], str]:
    """The words of a path that give a bar's length or a quote's side, and the path without them."""
    tokens = _TOKEN.findall(path.as_posix())
    words = tuple(token.lower() for token in tokens if _VARIANT.fullmatch(token))
    return words, "".join(ANY if token.lower() in words else token for token in tokens)


def _partitioned(path: Path) -> str | None:
    """For folders such as date=2007-06-20, whose files lack that column."""
    keys = [folder.partition("=")[0] if "=" in folder else "-" for folder in path.parent.parts]
    roles = Layout().roles([*keys, "time", "price"])
    fields = {at: role for role, at in roles.items() if role in ("symbol", "date")}
    if not fields:
        return None
    folders = range(min(fields), len(keys))
    return "".join(f"{keys[i]}={{{fields[i]}}}/" if i in fields else "*/" for i in folders) + ANY


def _pattern(paths: Sequence[Path], symbol: bool, date: bool) -> str:
    """The first path, with its fields, and with a wildcard for whatever else may change."""
    root = os.path.commonpath([path.parent for path in paths])
    depth = max(len(paths[0].relative_to(root).parts) + 1, 5 * date)
    tails = ["/".join(path.parts[1:][-depth:]) for path in paths]
    split = [_TOKEN.findall(without_endings(tail)) for tail in tails]
    tokens, span = split[0], _symbol_span(split) if symbol else range(0)
    parts = []
    for at, token in enumerate(tokens):
        # Symbols differ in their number of words, so what follows one is counted from the end.
        place = at if at < span.start or not span else at - len(tokens)
        varies = any(own[place:][:1] != [token] for own in split) or token in "{}"
        # A short number is the length of a bar; a long one is a time, or a download's mark.
        varies |= bool(re.search(r"\d", token)) and len(token) > 3 and not _VARIANT.fullmatch(token)
        varies |= _is_period(token) and ANY in parts
        parts.append("/".join(ANY * (token.count("/") + 1)) if varies else token)
    if dates := [at for at, token in enumerate(tokens) if re.fullmatch(_DATE, token)]:
        at = next((at for at in dates if "/" not in tokens[at:]), dates[-1])
        if date or (span and at - span.stop in (0, 1) and "/" not in tokens[span.stop :]):
            parts[at] = "{date}"  # where it is not needed, it still shows where the symbol ends
    if span:
        parts[span.start : span.stop] = ["{symbol}"]
    ending = re.match(r"(\.\w+)?", tails[0][len("".join(tokens)) :])
    text = re.sub(r"^[^{]*/", "", "".join(parts)) + (ending[0] if ending else "") + ANY
    return re.sub(r"\*[^/{]*\*", ANY, text)


def _symbol_span(split: list[list[str]]) -> range:
    """The words in which the paths differ, or else the one that is most like a ticker."""
    tokens = split[0]
    shapes = [[ANY if _is_period(token) else token for token in own] for own in split]
    start, end = _shared(shapes), len(tokens) - _shared([own[::-1] for own in shapes])
    words = [at for at, token in enumerate(tokens) if any(map(str.isalnum, token))]
    if differing := [at for at in words if start <= at < end]:
        first = last = differing[0]
        while last + 2 < end and tokens[last + 1] in "-._" and _likeness(tokens[last + 2]) >= 0:
            last += 2
        return _widened(tokens, first, last)

    def merit(at: int) -> tuple[bool, float, int]:
        is_suffix = at > name and tokens[at - 1] == "."  # of a market or a class
        return at >= name, _likeness(tokens[at]) - 3 * is_suffix, at

    name = len(tokens) - tokens[::-1].index("/") if "/" in tokens else 0
    if not (likely := [at for at in words if _likeness(tokens[at]) >= 0]):
        return range(name, len(tokens))
    best = max(likely, key=merit)
    return _widened(tokens, best, best)


def _widened(tokens: list[str], first: int, last: int) -> range:
    """Takes in the other half of a currency pair, and a share's class."""

    def is_pair(left: int) -> bool:
        words = tokens[left : left + 3] if left >= 0 else []
        joined = len(words) == 3 and words[1] in "-_"
        return joined and bool(_CURRENCY.fullmatch(words[2])) and _likeness(words[0]) >= 0

    if first == last and is_pair(first - 2) and len(tokens[first - 2]) <= 5:
        first -= 2
    elif is_pair(last) or re.fullmatch(r"[.-][ABC]", "".join(tokens[last + 1 : last + 3])):
        last += 2
    return range(first, last + 1)


def _likeness(token: str) -> float:
    """To a ticker; negative for a word that only describes the file."""
    if _is_period(token) or _FILLER.fullmatch(token):
        return -1
    is_pair = len(token) in (6, 7, 8) and _CURRENCY.search(token[3:])
    length = 2 if len(token) in (3, 4) or is_pair or token.isdigit() else len(token) in (2, 5)
    return length + 2 * (token == token.upper() and len(token) > 1) + 0.5 * token.isupper()


def _is_period(token: str) -> bool:
    return bool(re.fullmatch(f"{_DATE}|{_PERIOD}", token))


def _shared(sequences: Sequence[Sequence[str]]) -> int:
    """The length of their common start."""
    alike = (len(set(items)) == 1 for items in zip(*sequences, strict=False))
    return sum(takewhile(bool, alike))


def as_entry(paths: list[Path], typed: Sequence[str]) -> str | list[str]:
    """A folder or a glob if one names just these files, so that tomorrow's file is found too."""
    if len(typed) == 1 and find_files("", typed, Path.cwd()) == paths:
        return typed[0]
    spell = str if Path(typed[0]).is_absolute() else display_path
    if len(paths) == 1:
        return spell(paths[0])
    root = os.path.commonpath([path.parent for path in paths])
    folders = [ANY] * (len(paths[0].relative_to(root).parts) - 1)
    names = [path.name for path in paths]
    start = re.sub(r"[^\W_]*$", "", names[0][: _shared(names)])
    end = re.sub(r"[^\W_]*$", "", names[0][::-1][: _shared([name[::-1] for name in names])])[::-1]
    for before, after in (("", "".join(paths[0].suffixes[-2:])), ("", end), (start, "")):
        name = glob.escape(before) + ANY + glob.escape(after)
        pattern = spell(Path(glob.escape(root), *folders, name))
        with suppress(DataError):
            if find_files("", [pattern], Path.cwd()) == paths:
                return pattern
    return [spell(path) for path in paths]
