"""What the files' paths say: where the symbol and the date stand, and how to name the files."""

import glob
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, takewhile
from pathlib import Path
from statistics import fmean

from rkpipe.console import display_path
from rkpipe.errors import DataError
from rkpipe.readers.streams.files import compile_pattern, find_files, without_endings
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.paths import path_field

_YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = (
    rf"{_YEAR}[-/._]?[01]\d[-/._]?[0-3]\d(?!\d)|[0-3]\d[-._]?[0-3]\d[-._]?{_YEAR}(?!\d)"
    rf"|{_MONTH}\d\d{_YEAR}|\d\d{_MONTH}{_YEAR}"
)
_PART = (  # a year, a quarter, a part's number or a month
    rf"(?:199|20[0-3])\d(?:[01]\d|[Qq][1-4])?|\d\d?\d?|(?![A-Z]{{3}}$){_MONTH}"
    "(?i:uary|ruary|ch|il|e|y|ust|tember|ober|ember)?"
)
_HASH = r"[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|[\da-f]{20,}"
_LETTER = r"(?:[^\W_]|[&^!$#@%]|=(?=[XF]\b))"  # as in M&M, ^GSPC, ES1!, $SPX and EURUSD=X
_PAIR = r"[A-Z]{3}(?:USD|JPY|EUR|GBP|CHF|CAD|AUD|NZD)(?=\d+\b)"  # EURUSD60 has bars of 60 minutes
_SUFFIXED = r"(?:[A-Z]+-)?[A-Z\d&^]+\.[A-Z][A-Z]?(?![^\W_])"  # as in BRK.B, 7203.T and BT-A.L
_TOKEN = re.compile(
    rf"{_HASH}|{_DATE}|{_PAIR}|{_SUFFIXED}|{_LETTER}+?(?<!\d)(?={_DATE})|{_LETTER}+|."
)
_UNIT = "(m|mins?|minutes?|h|hr|hours?|s|sec|seconds?|d|day|t|ticks?)"
_VARIANT = re.compile(rf"\d\d?{_UNIT}|{_UNIT}\d\d?|bid|ask|mid", re.IGNORECASE)
_FILLER = re.compile(
    f"{_VARIANT.pattern}|mins?|minutes?|hour(ly|s)?|seconds?|days?|daily|intraday|ticks?"
    "|(agg)?trades?|quotes?|bars?|candle(stick)?s?|klines?|ohlcv?|prices?|last|data"
    "|raw|dat|ascii|csv|taq|hist(ory|orical)?|sample|export|full|(un)?adj(usted|split)?|part"
    "|stocks?|spot|futures?|forex|utc|gmt|nasdaq|nyse|amex|bats|nse|bse|cme|from|etf|index",
    re.IGNORECASE,
)
_CURRENCY = re.compile("usd[tc]?|eur|jpy|gbp|chf|cad|aud|nzd|cn[yh]|krw|btc|eth", re.IGNORECASE)
ANY = "*"
LIKE_A_TICKER = 4  # on the scale of `likeness`
APART = 3  # what it is worth, on that scale, to keep files with different names apart
DEEPEST = 5  # folders and name, in which a date is looked for


def patterns(paths: Sequence[Path], symbol: bool) -> Iterator[str]:
    """Yield the choices for `input.pattern` that fit every path, the likeliest first.

    Each place for the symbol comes without the date, and then with it.
    """
    choices = [_partition_pattern(paths[0])]
    if symbol:
        places = {pair: _merit(pair[0], paths) for pair in dict.fromkeys(_symbol_patterns(paths))}
        choices += chain(*sorted(places, key=places.__getitem__, reverse=True))
        choices += ["{symbol}" + _ending(paths[0]), "{symbol}.*", "{symbol}"]
    else:
        choices.append(_pattern(_tokens(paths, DEEPEST), range(0), True, _ending(paths[0])))
    return (pattern for pattern in dict.fromkeys(choices) if _fits(pattern, paths))


@cache
def name_words(path: Path) -> tuple[str, ...]:
    """Return the words of a path that may belong to a symbol: no date, and no word like `bars`."""
    words, after_date = [], False
    for token in _split(without_endings(path.as_posix())):
        if any(map(str.isalnum, token)):
            if likeness(token) >= 0 and not (after_date and token.isdigit()):  # that is a time
                words.append(token)
            after_date = token[0].isdigit() and (after_date or bool(re.fullmatch(_DATE, token)))
    return tuple(words)


def dates_in(path: Path) -> list[str]:
    """Return the dates in a path, as they are written."""
    return re.findall(_DATE, path.as_posix())


def largest(paths: Sequence[Path]) -> Path:
    """Return the file to judge the others by: the first may be all but empty."""
    return max(paths, key=lambda path: path.stat().st_size)


def variant_of(path: Path) -> tuple[tuple[str, ...], str]:
    """Split a path into the words that give a bar's length or a quote's side, and the rest."""
    tokens = _split(path.as_posix())
    name = without_endings(path.name)
    if name.isupper() and name.isalnum() and likeness(path.parent.name) < LIKE_A_TICKER:
        return (), path.as_posix()  # raw/BID.csv is named after a ticker, but EURUSD/M5.csv is not
    words = tuple(token.lower() for token in tokens if _VARIANT.fullmatch(token))
    return words, "".join(ANY if token.lower() in words else token for token in tokens)


@cache
def likeness(word: str) -> float:
    """Score how much a word is like a ticker. One that only describes the file is negative."""
    if _is_period(word) or _FILLER.fullmatch(word):
        return -1
    is_pair = len(word) in (6, 7, 8) and _CURRENCY.search(word[3:])
    is_typical = len(word) in (3, 4) or is_pair or word.isdigit() or "." in word
    length = 2 if is_typical else len(word) in (2, 5)
    return length + 2 * (word == word.upper() and len(word) > 1) + 0.5 * word.isupper()


def _fits(pattern: str, paths: Sequence[Path]) -> bool:
    if re.search(r"\*{symbol}|{symbol}\*", pattern):  # it would take a word's first or last letter
        return False
    with suppress(ValueError):
        return all(compile_pattern(pattern).search(path.as_posix()) for path in paths)
    return False


def _merit(pattern: str, paths: Sequence[Path]) -> float:
    if not _fits(pattern, paths):
        return -math.inf
    symbols = [path_field(path, pattern, "symbol") or "" for path in paths]
    pairs = set(zip(symbols, map(name_words, paths), strict=True))
    return fmean(map(likeness, set(symbols))) + APART * (len(pairs) == len(set(symbols)))


def _partition_pattern(path: Path) -> str:
    """Return the pattern of folders such as date=2007-06-20, whose files lack that column."""
    keys = [folder.partition("=")[0] if "=" in folder else "-" for folder in path.parent.parts]
    roles = Layout().roles([*keys, "time", "price"])
    fields = {at: role for role, at in roles.items() if role in ("symbol", "date")}
    if not dates_in(path):  # day=5 is only part of one
        fields = {at: role for at, role in fields.items() if role == "symbol"}
    folders = range(min(fields, default=len(keys)), len(keys))
    return "".join(f"{keys[i]}={{{fields[i]}}}/" if i in fields else "*/" for i in folders) + ANY


def _symbol_patterns(paths: Sequence[Path]) -> Iterator[tuple[str, ...]]:
    """Yield the patterns of each place where the symbol may stand.

    The outer folders may be sectors or markets, so they are left out one by one.
    """
    root = os.path.commonpath([str(path.parent) for path in paths])
    levels, ending = len(paths[0].relative_to(root).parts), _ending(paths[0])
    for level in range(levels, 0, -1):
        splits = _tokens(paths, levels + 1, level), _tokens(paths, max(levels + 1, DEEPEST), level)
        for spans in zip(*map(_symbol_spans, splits), strict=False):
            choices = zip(splits, spans, (False, True), strict=True)
            plain, dated = (_pattern(split, span, date, ending) for split, span, date in choices)
            yield (plain, dated) if "{date}" in dated else (plain,)


def _tokens(paths: Sequence[Path], depth: int, kept: int = 1) -> list[list[str]]:
    """Split the last `depth` parts of each path into words and marks.

    Above the last `kept` parts, a folder that differs by more than a date becomes a wildcard.
    """
    tails = [list(path.parts[1:][-depth:]) for path in paths]
    for level in range(kept + 1, min(map(len, tails)) + 1):
        if len({_shape(_split(name)) for name in {tail[-level] for tail in tails}}) > 1:
            for tail in tails:
                tail[-level] = ANY
    return [_split(without_endings("/".join(tail))) for tail in tails]


def _pattern(split: list[list[str]], span: range, date: bool, ending: str) -> str:
    """Return the first path with its fields, and with a wildcard for whatever else may change."""
    tokens = split[0]
    parts = []
    for at, token in enumerate(tokens):
        # Symbols differ in their number of words, so what follows one is counted from the end.
        place = at if at < span.start or not span else at - len(tokens)
        varies = any(other[place:][:1] != [token] for other in split) or token in "{}"
        # A short number is the length of a bar; a long one is a time, or a download's mark.
        varies |= bool(re.search(r"\d", token)) and len(token) > 3 and not _VARIANT.fullmatch(token)
        varies |= _is_period(token) and ANY in parts
        varies &= not (span and token in " _-." and at in (span.start - 1, span.stop))
        parts.append("/".join(ANY * (token.count("/") + 1)) if varies else token)
    if dates := [at for at, token in enumerate(tokens) if re.fullmatch(_DATE, token)]:
        at = next((at for at in dates if "/" not in tokens[at:]), dates[-1])
        if date or (span and at - span.stop in (0, 1) and "/" not in tokens[span.stop :]):
            parts[at] = "{date}"  # where it is not needed, it still shows where the symbol ends
    if span:
        parts[span.start : span.stop] = ["{symbol}"]
    return re.sub(r"\*[^/{]*\*", ANY, re.sub(r"^[^{]*/", "", "".join(parts)) + ending)


def _ending(path: Path) -> str:
    """Return a pattern for a file's ending, compressed or not."""
    first = re.match(r"\.\w+", path.name[len(without_endings(path.name)) :])
    return first[0] + ANY if first else ""


def _symbol_spans(split: list[list[str]]) -> list[range]:
    """Return the first, the last and all of the words in which the paths differ.

    If they differ in none, return the word that is most like a ticker.
    """
    tokens, shapes = split[0], list(set(map(_shape, split)))
    start, end = _shared(shapes), len(tokens) - _shared([shape[::-1] for shape in shapes])
    words = [at for at, token in enumerate(tokens) if any(map(str.isalnum, token))]
    if differing := [at for at in words if start <= at < end]:
        first = last = differing[0]
        while last + 2 < end and tokens[last + 1] in "-._" and likeness(tokens[last + 2]) >= 0:
            last += 2
        final = differing[-1]
        spans = [(first, last), (first, final)]
        if likeness(tokens[first]) < LIKE_A_TICKER - 1 and tokens[final - 1] != ".":
            spans.insert(1, (final, final))  # as in binance_BTCUSDT and kraken_ETHUSD
        return [_widened(tokens, *span) for span in spans if "/" not in tokens[slice(*span)]]

    def merit(at: int) -> tuple[bool, float, int]:
        is_suffix = at > name and tokens[at - 1] == "."  # of a market or a class
        return at >= name, likeness(tokens[at]) - 3 * is_suffix, at

    name = len(tokens) - tokens[::-1].index("/") if "/" in tokens else 0
    if not (likely := [at for at in words if likeness(tokens[at]) >= 0]):
        return [range(name, len(tokens))]
    best = max(likely, key=merit)
    return [_widened(tokens, best, best)]


def _widened(tokens: list[str], first: int, last: int) -> range:
    """Add to a symbol the other half of a currency pair, and a share's class."""

    def is_pair(left: int) -> bool:
        words = tokens[left : left + 3] if left >= 0 else []
        joined = len(words) == 3 and words[1] in "-_"
        return joined and bool(_CURRENCY.fullmatch(words[2])) and likeness(words[0]) >= 0

    if first == last and is_pair(first - 2) and len(tokens[first - 2]) <= 5:
        first -= 2
    elif is_pair(last) or re.fullmatch(r"[.-][ABC]", "".join(tokens[last + 1 : last + 3])):
        last += 2
    return range(first, last + 1)


def _split(text: str) -> list[str]:
    return _TOKEN.findall(text)


def _shape(tokens: list[str]) -> tuple[str, ...]:
    return tuple(ANY if _is_period(token) else token for token in tokens)


@cache
def _is_period(token: str) -> bool:
    return bool(re.fullmatch(f"{_DATE}|{_PART}|{_HASH}", token))


def _shared(sequences: Sequence[Sequence[str]]) -> int:
    """Return the length of their common start."""
    alike = (len(set(items)) == 1 for items in zip(*sequences, strict=False))
    return sum(takewhile(bool, alike))


def as_entry(paths: list[Path], typed: Sequence[str]) -> str | list[str]:
    """Name just these files: by a folder or a glob if possible, which finds tomorrow's too."""
    if len(typed) == 1 and _finds_just(typed[0], paths):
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
        if _finds_just(pattern, paths):
            return pattern
    return [spell(path) for path in paths]


def _finds_just(entry: str, paths: list[Path]) -> bool:
    with suppress(DataError):
        return find_files("", [entry], Path.cwd()) == paths
    return False
