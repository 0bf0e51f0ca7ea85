"""Proposals as a file."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from ...errors import InputError
from ...io.writing import check_writable, replacing
from .record import Meeting


def is_a_name(path: str | PathLike[str]) -> bool:
    return Path(str(path)).suffix.lower() in (".html", ".htm", ".xlsx")


def check_name(path: str | PathLike[str]) -> None:
    if not is_a_name(path):
        raise InputError(f"Cannot tell what to write to {path}: end its name in .html or .xlsx.")
    check_writable(Path(path))


def save(meeting: Meeting, path: str | PathLike[str]) -> None:
    from . import page, workbook

    with replacing(path) as scratch:
        if scratch.suffix == ".xlsx":
            workbook.write(meeting, scratch)
        else:
            scratch.write_text(page.rendered(meeting), encoding="utf-8")
