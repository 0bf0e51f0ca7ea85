"""From a text file's bytes to a grid of text cells."""

from __future__ import annotations

import codecs
import csv
import inspect
import io
import re
import unicodedata
from collections import Counter
from typing import Any

import pandas as pd

from ..errors import InputError, warn
from .sources import check_cells

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949)), "gb18030", "big5"]
# An encoding that chardet may name, and the one that extends it.
_SUPERSETS = {"shift_jis": "cp932", "euc_kr": "cp949", "gb2312": "gb18030", "iso8859-1": "cp1252"}
# How much of a file is searched for the zero bytes of UTF-16, and for bytes outside ASCII.
_OPENING_BYTES = 4096
_SNIFFED_BYTES = 20_000_000
# A file is UTF-16 if more than this share of its opening bytes are zeros at even offsets, and those
# at odd offsets are fewer by the factor below; or the other way round.
_LEAST_ZERO_SHARE = 1 / 16
_ZERO_IMBALANCE = 4
# A code page is chosen from so many distinct cells that are not ASCII.
_MOST_SAMPLED_CELLS = 500
# To overrule a sample that looks Western, chardet needs so many cells, and this confidence.
_FEWEST_CELLS_TO_OVERRULE = 10
_LEAST_CONFIDENCE = 0.3
# A warning quotes so many characters of a line.
_QUOTED_CHARS = 60

_DELIMITERS = "\t;,|"
# The delimiter and the width are read from so many characters at the start and at the end.
_HEAD_CHARS = 200_000
_TAIL_CHARS = 2000
# A text ends in a table if so many lines agree on a width, and as many at its end are delimited.
_CLOSING_LINES = 3

# The error handler "surrogateescape" turns each byte that is not UTF-8 into one of these.
_STRAY = re.compile("[\udc80-\udcff]")
_NON_ASCII_CELL = re.compile(rb"[^\r\n,;\t]*[\x80-\xff][^\r\n,;\t]*")
# Excel's way to name the delimiter, on a first line such as sep=;
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[^\w\n]*\n')
# What comes along when a table is pasted: a terminal's colours, or a chat's fences.
_PASTED_MARKUP = re.compile(r"\x1b\[[\d;]*m|^```\w* *$", re.MULTILINE)
_COMMENT = re.compile(r"^(?:#|//)(?:[ #=*-].*|[^,;|\t\n]*)$", re.MULTILINE)


def decode(raw: bytes, name: str, encoding: str | None) -> str:
    """The text, with every kind of line end made a newline."""
    if encoding is None:
        encoding = _detected_encoding(raw, name)
        if encoding == "utf-8":
            raw = _without_strays(raw, name)
    try:
        text = raw.decode(encoding)
    except (UnicodeDecodeError, LookupError) as problem:
        raise InputError(
            f"{name} cannot be read as {encoding}: {problem}. Save it as UTF-8, or give its "
            "encoding."
        ) from None
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\x00"))
    if "\x00" in text:
        raise InputError(
            f"{name} is not a table: it holds binary data. Give a CSV, TSV, xlsx or Parquet file."
        )
    if "\x1b" in text or "```" in text:
        return _PASTED_MARKUP.sub("", text)
    return text


def _detected_encoding(raw: bytes, name: str) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    opening = raw[:_OPENING_BYTES]
    utf16 = _unmarked_utf16(opening)
    if utf16 is not None:
        return utf16
    if _is_mostly_utf8(raw):
        return "utf-8"
    if b"\x00" in opening:  # Latin-1 reads any bytes, so `decode` can call them binary data.
        return "latin-1"
    return _code_page(raw, name)


def _unmarked_utf16(opening: bytes) -> str | None:
    """UTF-16 pairs each ASCII character with a zero byte, whose side gives the byte order."""
    even_zeros = opening[::2].count(0)
    odd_zeros = opening[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    if more > _LEAST_ZERO_SHARE * len(opening) and fewer < more / _ZERO_IMBALANCE:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _is_mostly_utf8(raw: bytes) -> bool:
    """Whether at least half of the characters outside ASCII are valid UTF-8."""
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw[:_SNIFFED_BYTES].decode("utf-8", "surrogateescape")
        stray_count = len(_STRAY.findall(text))
        non_ascii_count = len(re.findall(r"[^\x00-\x7f]", text))
        return non_ascii_count >= 2 * stray_count
    return True


def _without_strays(raw: bytes, name: str) -> bytes:
    """UTF-8 with a few bytes pasted in from elsewhere, which are read as Western."""
    if raw.isascii():
        return raw
    text = raw.decode("utf-8", "surrogateescape")
    first_stray = _STRAY.search(text)
    if first_stray is None:
        return raw
    text = _STRAY.sub(_as_western, text)
    line_number = len(text[: first_stray.end()].splitlines())
    line = text.splitlines()[line_number - 1]
    warn(
        f"{name} is UTF-8 except for stray bytes, the first on line {line_number}, which was read "
        f"as {line[:_QUOTED_CHARS]!r}. Check it."
    )
    return text.encode()


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _code_page(raw: bytes, name: str) -> str:
    """A code page leaves no mark, so the choice is always shown, with a cell as it was read."""
    distinct_cells = dict.fromkeys(_NON_ASCII_CELL.findall(raw[:_SNIFFED_BYTES]))
    cells = list(distinct_cells)[:_MOST_SAMPLED_CELLS]
    encoding = _likeliest_code_page(cells)
    example = cells[0].decode(encoding, "replace") if cells else ""
    warn(
        f"{name} is not UTF-8; it was read as {encoding}, giving {example!r}. If that is wrong, "
        "give its encoding (--encoding)."
    )
    return encoding


def _likeliest_code_page(cells: list[bytes]) -> str:
    sample = b"\n".join(cells)
    # A few accents say little about the language, and the Western page is by far the commonest.
    looks_western = _looks_western(sample)
    if looks_western and len(cells) < _FEWEST_CELLS_TO_OVERRULE:
        return "cp1252"
    import chardet

    # Before version 7, chardet cannot be told which pages to choose from.
    options: dict[str, Any] = {}
    if "include_encodings" in inspect.signature(chardet.detect).parameters:
        options["include_encodings"] = _CODE_PAGES
    guess = chardet.detect(sample, **options)
    if not guess["encoding"] or (looks_western and guess["confidence"] <= _LEAST_CONFIDENCE):
        return "cp1252"
    encoding = codecs.lookup(guess["encoding"]).name
    return _SUPERSETS.get(encoding, encoding)


def _looks_western(sample: bytes) -> bool:
    """Other scripts, read as Western, give runs of accents or symbols inside words."""
    try:
        text = unicodedata.normalize("NFC", sample.decode("cp1252"))
    except UnicodeDecodeError:
        return False
    return not re.search(r"[^\x00-\x7f\xa0]{4}|[^\W\d_][¹³¾¼¿£¥¯][^\W\d_]|[À-ÿ]{3}", text)


def _widths(sample: str, delimiter: str | None) -> list[int]:
    """The number of cells in each line. With no delimiter, white space parts the cells."""
    if delimiter is None:
        return [len(line.split()) for line in sample.split("\n")]
    rows = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        return [len(row) for row in rows if row]
    except csv.Error:
        return []


def _agreeing_lines(sample: str, delimiter: str) -> int:
    """The most lines that the delimiter splits into the same number of cells, two or more."""
    lines_by_width = Counter(_widths(sample, delimiter))
    return max((lines for width, lines in lines_by_width.items() if width > 1), default=0)


def _delimiter(sample: str) -> str | None:
    """The one that gives the most lines the same number of cells; None for spaces."""
    uncommented = _COMMENT.sub("", sample).strip()
    if uncommented:
        sample = uncommented
    best = max(_DELIMITERS, key=lambda delimiter: _agreeing_lines(sample, delimiter))
    agreeing_lines = _agreeing_lines(sample, best)
    spaced_lines = sum(width > 1 for width in _widths(sample, None))
    if spaced_lines == 0 or agreeing_lines > spaced_lines / 2:
        return best
    # Lines of prose above a table have spaces too, but they come first.
    if agreeing_lines >= _CLOSING_LINES and min(_widths(sample, best)[-_CLOSING_LINES:]) > 1:
        return best
    return None


def _with_opening_comments_unquoted(text: str) -> str:
    """A comment's quotes need not pair up, and an open one would swallow the lines below it."""
    opening = re.match(r"(?:(?:#.*)?\n)*", text)
    end = opening.end() if opening else 0
    return _COMMENT.sub(lambda line: line[0].replace('"', ""), text[:end]) + text[end:]


def _first_and_last_lines(text: str) -> str:
    """A sample of the lines. The last ones, which hold any totals, may be the widest."""
    tail = text[_HEAD_CHARS:][-_TAIL_CHARS:]
    _, _, whole_lines = tail.partition("\n")
    return text[:_HEAD_CHARS] + "\n" + whole_lines


def split(text: str, name: str) -> tuple[pd.DataFrame, str]:
    """The cells of every line, blank ones too, and the delimiter."""
    declared = _DECLARED_DELIMITER.match(text)
    if declared:
        text = text[declared.end() - 1 :]  # The newline stays, so that rows keep their numbers.
    if '"' in text:
        text = _with_opening_comments_unquoted(text)
    sample = _first_and_last_lines(text)
    delimiter = declared[1] if declared else _delimiter(sample)
    width = max(_widths(sample, delimiter), default=1)
    if not text.strip():
        raise InputError(f"{name} is empty; it needs a header and at least one row.")
    check_cells(text.count("\n"), width, name)
    try:
        grid = pd.read_csv(
            io.StringIO(text),
            sep=delimiter or r"\s+",
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != "\t",
        )
    except pd.errors.ParserError as problem:
        cause = str(problem).split("error: ")[-1].strip()
        raise InputError(
            f"{name} is not a regular table ({cause}). Check that line's delimiters and quotes."
        ) from None
    return grid, delimiter or " "
