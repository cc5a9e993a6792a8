"""What the files' paths say: where the symbol and the date stand, and how to name the files."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from rkpipe.console import shown
from rkpipe.errors import DataError
from rkpipe.readers.streams.files import compile_pattern, find_files
from rkpipe.readers.tables.layout import Layout

_YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = (
    rf"{_YEAR}[-/._]?[01]\d[-/._]?[0-3]\d(?!\d)|[0-3]\d[-._]?[0-3]\d[-._]?{_YEAR}(?!\d)"
    rf"|{_MONTH}\d\d{_YEAR}|\d\d{_MONTH}{_YEAR}"
)
_LETTER = r"(?:[^\W_]|[&^!]|=(?=[XF]\b))"  # as in M&M, ^GSPC, ES1! and EURUSD=X
_TOKEN = re.compile(rf"{_DATE}|{_LETTER}+?(?<!\d)(?={_DATE})|{_LETTER}+|.")
_ENDING = re.compile(r"(\.(csv|tsv|psv|txt|dat|asc|parquet|pq|gz|bz2|xz|zst|zip))*$", re.IGNORECASE)
_PERIOD = re.compile(rf"{_YEAR}([01]\d|[Qq][1-4])?|\d\d?\d?")  # a year, a month or a part
_SIZE = "(m|mins?|minutes?|h|hr|hours?|s|sec|seconds?|d|day|t|ticks?)"
_FILLER = re.compile(
    rf"\d+{_SIZE}|{_SIZE}\d+|mins?|minutes?|hour(ly|s)?|seconds?|days?|daily|intraday|ticks?"
    "|(agg)?trades?|quotes?|bars?|candle(stick)?s?|klines?|ohlcv?|prices?|bid|ask|mid|last|data"
    "|raw|dat|ascii|csv|taq|hist(ory|orical)?|sample|export|full|(un)?adj(usted|split)?|part"
    "|stocks?|spot|futures?|forex|fx|utc|gmt|nasdaq|nyse|amex|bats|nse|bse|cme|to|from|of",
    re.IGNORECASE,
)
_CURRENCY = re.compile("usd[tc]?|eur|jpy|gbp|chf|cad|aud|nzd|cn[yh]|krw|btc|eth", re.IGNORECASE)


def patterns(paths: Sequence[Path], symbol: bool) -> Iterator[str]:
    """Choices for `input.pattern`: without the date, then with it. Each fits every path."""
    choices = [_partitioned(paths[0]), *(_pattern(paths, symbol, date) for date in (False, True))]
    for pattern in dict.fromkeys(filter(None, choices)):
        with suppress(ValueError):
            if all(compile_pattern(pattern).search(path.as_posix()) for path in paths):
                yield pattern


def _partitioned(path: Path) -> str | None:
    """For folders such as date=2007-06-20, whose files lack that column."""
    keys = [folder.partition("=")[0] if "=" in folder else "-" for folder in path.parent.parts]
    roles = Layout().roles([*keys, "time", "price"])
    fields = {at: role for role, at in roles.items() if role in ("symbol", "date")}
    if not fields:
        return None
    folders = range(min(fields), len(keys))
    return "".join(f"{keys[i]}={{{fields[i]}}}/" if i in fields else "*/" for i in folders) + "*"


def _pattern(paths: Sequence[Path], symbol: bool, date: bool) -> str:
    depth = len(paths[0].relative_to(os.path.commonpath([own.parent for own in paths])).parts) + 1
    tails = ["/".join(path.parts[-max(depth, 4 * date) :]).lstrip("/") for path in paths]
    split = [_TOKEN.findall(_ENDING.sub("", tail)) for tail in tails]
    tokens = split[0]
    # Symbols differ in their number of words, so the other paths are compared from both ends.
    shapes = [[_shape(token) for token in own] for own in split]
    start = len(os.path.commonprefix(shapes))  # type: ignore[arg-type]
    span = _symbol_span(tokens, shapes, start) if symbol else range(0)
    parts = []
    for at, token in enumerate(tokens):
        others = {
            own[at if at < start else at - len(tokens)] for own in split if len(own) >= len(tokens)
        }
        dated = re.fullmatch(_DATE, token)
        varies = dated or len(others) > 1 or (_shape(token) == "*" and len(token) > 3)
        parts.append("/".join("*" * (token.count("/") + 1)) if varies or token in "{}*" else token)
    if dates := [at for at, token in enumerate(tokens) if re.fullmatch(_DATE, token)]:
        in_name = [at for at in dates if "/" not in tokens[at:]]
        if date or (in_name and in_name[0] - span.stop in (0, 1) and span):  # it ends the symbol
            parts[(in_name or dates[-1:])[0]] = "{date}"
    if span:
        parts[span.start : span.stop] = ["{symbol}"]
    ending = re.sub(r"^(\.\w+).*", r"\1", _ENDING.search(tails[0])[0])  # type: ignore[index]
    text = re.sub(r"^[^{]*/", "", "".join(parts)) + ending + "*"
    return re.sub(r"\*[^/{]*\*", "*", text)


def _shape(token: str) -> str:
    return "*" if re.fullmatch(_DATE, token) or _PERIOD.fullmatch(token) else token


def _symbol_span(tokens: list[str], shapes: list[list[str]], start: int) -> range:
    """The words in which the paths differ, or else the one that is most like a ticker."""
    name = len(tokens) - tokens[::-1].index("/") if "/" in tokens else 0
    end = len(tokens) - len(os.path.commonprefix([own[::-1] for own in shapes]))  # type: ignore[arg-type]
    if any(own != shapes[0] for own in shapes):
        shared_end = min(len(tokens) - end, min(map(len, shapes)) - min(start, len(tokens) - 1) - 1)
        first, last = min(start, len(tokens) - 1), len(tokens) - max(shared_end, 0) - 1
        if not _is_word(tokens[first]) or start == len(tokens):  # as BRK.B beside BRK
            first = max(at for at in range(first + 1) if _is_word(tokens[at]))
        if "/" in tokens[first:last]:
            last = tokens.index("/", first) - 1
        while last > first and (not _is_word(tokens[last]) or _likeness(tokens[last]) < 0):
            last -= 1
        if _likeness(tokens[first]) >= 0 or len(tokens[first]) < 6:
            return _widened(tokens, first, last)
    words = [at for at, token in enumerate(tokens) if _is_word(token)]
    if not words:
        return range(name, len(tokens))

    def merit(at: int) -> tuple[bool, bool, float, int]:
        suffix = at > name and tokens[at - 1] == "."  # of a market or a class
        likeness = _likeness(tokens[at])
        return likeness >= 0, at >= name, likeness - 3 * suffix, at

    best = max(words, key=merit)
    if not merit(best)[0] or (best < name and not tokens[best].isalnum()):
        return range(name, len(tokens))
    return _widened(tokens, best, best)


def _widened(tokens: list[str], first: int, last: int) -> range:
    """Takes in the other half of a currency pair, and a share's class."""

    def pair(left: int) -> bool:
        words = tokens[max(left, 0) : left + 3]
        joined = left >= 0 and len(words) == 3 and words[1] in "-_"
        return joined and bool(_CURRENCY.fullmatch(words[2])) and _likeness(words[0]) >= 0

    if pair(first - 2) and first == last:
        first -= 2
    elif pair(last) or re.fullmatch(r"[.-][ABC]", "".join(tokens[last + 1 : last + 3])):
        last += 2
    return range(first, last + 1)


def _is_word(token: str) -> bool:
    return any(map(str.isalnum, token))


def _likeness(token: str) -> float:
    """To a ticker; negative for a word that only describes the file."""
    if _shape(token) == "*" or _FILLER.fullmatch(token):
        return -1
    currencies = len(token) in (6, 7, 8) and _CURRENCY.search(token[3:])
    short = (
        2 if len(token) in (3, 4) or currencies or token.isdigit() else int(len(token) in (2, 5))
    )
    return short + 2 * (token == token.upper() and len(token) > 1) + 0.5 * token.isupper()


def as_entry(paths: list[Path], typed: Sequence[str]) -> str | list[str]:
    """A folder or a glob if one names just these files, so that tomorrow's file is found too."""
    if len(typed) == 1 and find_files("", typed, Path.cwd()) == paths:
        if Path(typed[0]).resolve() != Path.cwd().resolve():
            return typed[0]
    spell = str if Path(typed[0]).is_absolute() else shown
    if len(paths) == 1:
        return spell(paths[0])
    folder = Path(os.path.commonpath([path.parent for path in paths]))
    folders = ["*"] * (len(paths[0].relative_to(folder).parts) - 1)
    names = [path.name for path in paths]
    start = re.sub(r"[^\W_]*$", "", os.path.commonprefix(names))
    end = re.sub(r"^[^\W_]*", "", os.path.commonprefix([name[::-1] for name in names])[::-1])
    for name in (
        "*" + "".join(paths[0].suffixes[-2:]),
        f"*{glob.escape(end)}",
        f"{glob.escape(start)}*",
    ):
        pattern = spell(Path(glob.escape(str(folder)), *folders, name))
        with suppress(DataError):
            if find_files("", [pattern], Path.cwd()) == paths:
                return pattern
    return [spell(path) for path in paths]
