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

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949)), "gb18030", "big5"]
_WIDER = {"shift_jis": "cp932", "euc_kr": "cp949", "gb2312": "gb18030", "iso8859-1": "cp1252"}
_DELIMITERS = "\t;,|"
_SAMPLE_CHARS = 200_000
_SNIFFED_BYTES = 20_000_000
_STRAY = re.compile("[\udc80-\udcff]")
# What comes along when a table is pasted: a terminal's colours, or a chat's fences.
_PASTED_MARKUP = re.compile(r"\x1b\[[\d;]*m|^```\w* *$", re.MULTILINE)
_COMMENT = re.compile(r"^(?:#|//)(?:[ #=*-].*|[^,;|\t\n]*)$", re.MULTILINE)


def decode(raw: bytes, name: str, encoding: str | None) -> str:
    """The text, with every kind of line end made a newline."""
    if encoding is None:
        encoding = next(
            (codec for mark, codec in _MARKS if raw.startswith(mark)), None
        ) or _unmarked(raw, name)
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
    return _PASTED_MARKUP.sub("", text) if "\x1b" in text or "```" in text else text


def _unmarked(raw: bytes, name: str) -> str:
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 16 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw[:_SNIFFED_BYTES].decode("utf-8", "surrogateescape")
        strays = len(_STRAY.findall(text))
        if len(re.findall(r"[^\x00-\x7f]", text)) < 2 * strays:
            return "latin-1" if 0 in head else _code_page(raw, name)
    return "utf-8"


def _without_strays(raw: bytes, name: str) -> bytes:
    """UTF-8 with a few bytes pasted in from elsewhere, which are read as Western."""
    text = raw.decode("utf-8", "surrogateescape")
    if raw.isascii() or not (first := _STRAY.search(text)):
        return raw
    text = _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    line = len(text[: first.end()].splitlines())
    warn(
        f"{name} is UTF-8 except for stray bytes, the first on line {line}, which was read as "
        f"{text.splitlines()[line - 1][:60]!r}. Check it."
    )
    return text.encode()


def _code_page(raw: bytes, name: str) -> str:
    """A code page leaves no mark, so the choice is always shown, with a word as it was read."""
    words = list(
        dict.fromkeys(re.findall(rb"[^\r\n,;\t]*[\x80-\xff][^\r\n,;\t]*", raw[:_SNIFFED_BYTES]))
    )[:500]
    sample = b"\n".join(words)
    # A few accents say little about the language, and the Western page is by far the commonest.
    western = _looks_western(sample)
    encoding = "cp1252"
    if not western or len(words) >= 10:
        import chardet

        # Before version 7, chardet cannot be told which pages to choose from.
        choosy = "include_encodings" in inspect.signature(chardet.detect).parameters
        among: dict[str, Any] = {"include_encodings": _CODE_PAGES} if choosy else {}
        guess = chardet.detect(sample, **among)
        if guess["encoding"] and (not western or guess["confidence"] > 0.3):
            encoding = codecs.lookup(guess["encoding"]).name
            encoding = _WIDER.get(encoding, encoding)
    example = words[0].decode(encoding, "replace") if words else ""
    warn(
        f"{name} is not UTF-8; it was read as {encoding}, giving {example!r}. If that is wrong, "
        "give its encoding (--encoding)."
    )
    return encoding


def _looks_western(sample: bytes) -> bool:
    """Other scripts, read as Western, give runs of accents or symbols inside words."""
    try:
        text = unicodedata.normalize("NFC", sample.decode("cp1252"))
    except UnicodeDecodeError:
        return False
    return not re.search(r"[^\x00-\x7f\xa0]{4}|[^\W\d_][¹³¾¼¿£¥¯][^\W\d_]|[À-ÿ]{3}", text)


def _widths(sample: str, delimiter: str) -> list[int]:
    try:
        return [
            len(row)
            for row in csv.reader(
                io.StringIO(sample), delimiter=delimiter, skipinitialspace=delimiter != "\t"
            )
            if row
        ]
    except csv.Error:
        return []


def _delimiter(sample: str) -> str | None:
    """The one that gives the most lines the same number of cells; None for spaces."""

    sample = _COMMENT.sub("", sample).strip() or sample

    def agreement(delimiter: str) -> int:
        widths = Counter(_widths(sample, delimiter))
        return max((lines for width, lines in widths.items() if width > 1), default=0)

    best = max(_DELIMITERS, key=agreement)
    spaced = Counter(len(line.split()) for line in sample.split("\n") if len(line.split()) > 1)
    # Lines of prose above a table have spaces too, but they come first.
    ends_so = agreement(best) > 2 and min(_widths(sample, best)[-3:]) > 1
    return best if agreement(best) > spaced.total() / 2 or not spaced or ends_so else None


def split(text: str, name: str) -> tuple[pd.DataFrame, str]:
    """The cells of every line, blank ones too, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    if '"' in text:  # a comment's quotes need not pair up
        head = re.match(r"(?:(?:#.*)?\n)*", text)
        end = head.end() if head else 0
        text = _COMMENT.sub(lambda line: line[0].replace('"', ""), text[:end]) + text[end:]
    # The last lines, which hold any totals, may be the widest.
    sample = text[:_SAMPLE_CHARS] + "\n" + text[_SAMPLE_CHARS:][-2000:].partition("\n")[2]
    delimiter = declared[1] if declared else _delimiter(sample)
    widths = (
        _widths(sample, delimiter)
        if delimiter
        else [len(line.split()) for line in sample.split("\n")]
    )
    if not text.strip():
        raise InputError(f"{name} is empty; it needs a header and at least one row.")
    check_cells(text.count("\n"), max(widths, default=1), name)
    try:
        grid = pd.read_csv(
            io.StringIO(text),
            sep=delimiter or r"\s+",
            header=None,
            names=range(max(widths, default=1)),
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
