"""The versions of the files that are read back."""

from __future__ import annotations

from typing import Any

from ..errors import InputError


def check_format(stated: Any, known: int, name: str) -> None:
    if str(stated) not in map(str, range(1, known + 1)):
        raise InputError(
            f"{name} is in format {stated}, and this version reads up to {known}. Upgrade "
            "rba-model."
        )
