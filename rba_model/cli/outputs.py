"""The check of the files to write. It comes first, so that no long solve is lost to a bad name."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from ..io.writing import check_writable

_SUFFIXES_BY_FLAG = {
    "output": (".csv", ".xlsx"),
    "report": (".html", ".htm"),
    "plot": (".png", ".svg", ".pdf"),
}
_INPUT_FLAGS = (
    "file",
    "sources",
    "sites",
    "chances",
    "baseline",
    "allocation",
    "compare_with",
    "evaluate",
)


def check_outputs(arguments: Namespace, stated: Iterable[object] = ()) -> None:
    """`stated` are further values, any of which may name a file that is read."""
    # Not every command has every flag, and a plan may be typed in place of a path.
    texts = [getattr(arguments, flag, None) for flag in _INPUT_FLAGS]
    inputs = [text for text in [*texts, *stated] if isinstance(text, str) and os.path.exists(text)]
    for flag, suffixes in _SUFFIXES_BY_FLAG.items():
        name = getattr(arguments, flag, None)
        if name is None:
            continue
        path = Path(name)
        if os.path.exists(path) and any(map(path.samefile, inputs)):
            raise InputError(f"--{flag} {path} would overwrite an input. Choose another name.")
        if path.suffix.lower() not in suffixes:
            raise InputError(f"--{flag} {path} must end in {' or '.join(suffixes)}.")
        check_writable(path)
