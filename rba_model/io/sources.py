"""A table's bytes, from a file, a pipe or an archive, within the limits on size."""

from __future__ import annotations

import bz2
import functools
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from ..errors import InputError

STANDARD_INPUT = "-"
MAX_BYTES = 512 * 2**20
MAX_UNPACKED_BYTES = 2**30
MAX_CELLS = 200_000_000

_CHUNK_BYTES = 2**24
# A table may lie within so many archives, one inside the other.
_MOST_NESTED_ARCHIVES = 2
# An error lists at most so many of an archive's files.
_MOST_NAMED_FILES = 10

# How each kind of file begins. The keys of `_PACKERS` are patterns.
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]1AY": bz2, b"\xfd7zXZ": lzma}
_ZIP_MAGIC = b"PK\x03\x04"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_PARQUET_MAGIC = b"PAR1"

_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_HIDDEN = re.compile(r"(^|/)(\.|__MACOSX)")
_README = re.compile(r"read.?me|licen[cs]e|.*\.(md|pdf|html?)$", re.IGNORECASE)


class File(NamedTuple):
    name: str
    content: bytes
    kind: str  # "text", "parquet", "xlsx", "xls" or "ods"


def check_cells(rows: int, columns: int, name: str) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} spans {rows:,} rows and {columns:,} columns, and the limit is {MAX_CELLS:,} "
            "cells. Keep only the columns that you need, and clear any stray cells."
        )


def _too_large(what: str, limit: int) -> InputError:
    return InputError(
        f"{what}, and the limit is {limit // 2**20:,} MiB. Save it as Parquet, or build the model "
        "from a sparse matrix in Python."
    )


def _limited(stream: IO[bytes], name: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        content.write(chunk)
        if content.tell() > MAX_BYTES:
            raise _too_large(f"{name} holds more than can be read", MAX_BYTES)
    return content.getvalue()


@functools.lru_cache(1)
def _piped(stream: IO[bytes]) -> bytes:
    """Standard input can be read only once, but a workbook there may hold several tables."""
    return _limited(stream, "standard input")


def fetch(path: str | PathLike[str]) -> File:
    """The file, unpacked, and its kind by content."""
    if path == STANDARD_INPUT:
        return _unpacked("standard input", _piped(sys.stdin.buffer))
    path = Path(path)
    try:
        size = path.stat().st_size
        if size > MAX_BYTES:
            raise _too_large(f"{path.name} is {size / 2**20:,.0f} MiB", MAX_BYTES)
        with path.open("rb") as stream:
            content = _limited(stream, path.name)
    except OSError as problem:
        raise InputError(f"Cannot read {path}: {problem.strerror}.") from None
    return _unpacked(path.name, content)


def _unpacked(name: str, content: bytes, depth: int = 0) -> File:
    if depth > _MOST_NESTED_ARCHIVES:
        raise InputError(f"{name} is an archive within archives. Unpack it first.")
    try:
        for magic, packer in _PACKERS.items():
            if re.match(magic, content):
                inner_content = _limited(packer.open(io.BytesIO(content)), name)
                return _unpacked(name, inner_content, depth + 1)
        if content.startswith(_ZIP_MAGIC):
            return _from_zip(name, content, depth)
    except _DAMAGE as problem:
        raise InputError(
            f"{name} is not a readable archive or xlsx workbook ({problem}). Save it again."
        ) from None
    if content.startswith(_XLS_MAGIC):
        return File(name, content, "xls")
    # A text may begin with PAR1 too, so the next byte or the name must agree.
    if content.startswith(_PARQUET_MAGIC) and (content[4:5] == b"\x15" or ".parquet" in name):
        return File(name, content, "parquet")
    return File(name, content, "text")


def _from_zip(name: str, content: bytes, depth: int) -> File:
    """The workbook that a zip file is, or the one table that it holds."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise _too_large(f"{name} unpacks to {size / 2**20:,.0f} MiB", MAX_UNPACKED_BYTES)
        paths = archive.namelist()
        if "content.xml" in paths:
            return File(name, content, "ods")
        if "[Content_Types].xml" in paths:
            return File(name, content, "xlsx")
        table_path = _only_table(paths, name)
        inner_name = f"{PurePosixPath(table_path).name} in {name}"
        return _unpacked(inner_name, _limited(archive.open(table_path), inner_name), depth + 1)


def _only_table(paths: list[str], name: str) -> str:
    files = [path for path in paths if not path.endswith("/") and not _HIDDEN.search(path)]
    tables = [path for path in files if not _README.match(PurePosixPath(path).name)]
    if not tables:
        tables = files
    if len(tables) != 1:
        raise InputError(
            f"{name} must hold one table, but holds {len(tables)} files: "
            f"{', '.join(tables[:_MOST_NAMED_FILES])}. Unpack the one that you mean."
        )
    return tables[0]
