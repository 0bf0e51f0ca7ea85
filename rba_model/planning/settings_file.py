"""The arguments of `Mix.plan` in a TOML file, with proposals that change some of them."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, unknown
from ..io.decoding import decode
from ..io.sources import fetch
from ..language.notation import is_number
from ..language.versions import check_format

SETTINGS_FORMAT = 1
PLAN_KEYS = (
    "periods",
    "budget",
    "baseline",
    "spent",
    "then",
    "decide",
    "change",
    "rules",
    "objective",
    "min_return",
    "hurdle",
    "level",
    "prices",
    "revenue",
    "frequency",
    "season",
)
SOLVING_KEYS = ("gap", "time_limit")
# These hold for all the proposals.
COMMON_KEYS = ("outcome", "currency", "decimal", "encoding")
# These may name a file, unless they are one of the words.
_FILE_KEYS = ("baseline", "spent", "prices", "revenue", "frequency", "season")
_WORDS = ("last year", "average", "best", "none")
_OTHER_NAMES = {"limit": "rules", "limits": "rules", "proposals": "proposal"}

Settings = dict[str, Any]


class SettingsFile(NamedTuple):
    common: Settings
    proposals: dict[str, Settings]  # only what each changes


def _checked(table: Settings, known: tuple[str, ...], where: str, folder: Path) -> Settings:
    settings = {}
    for key, value in table.items():
        if key not in known and key in ("version", *COMMON_KEYS):
            raise InputError(f"{key}{where} holds for the whole file. Move it above the tables.")
        if key in _OTHER_NAMES:
            raise InputError(f"There is no key {key!r}{where}. Did you mean {_OTHER_NAMES[key]!r}?")
        if key not in known:
            raise unknown("key", key, known, where)
        is_text = isinstance(value, str)
        if isinstance(value, bool) or (key in COMMON_KEYS and not is_text):
            raise InputError(f"{key}{where} cannot be {str(value).lower()}.")
        if key in _FILE_KEYS and is_text and _is_a_path(value):
            value = str(folder / value)  # so that the settings work from any folder
        settings[key] = value
    return settings


def _is_a_path(text: str) -> bool:
    is_typed = "=" in text or all(map(is_number, text.replace(";", ",").split(",")))
    return text not in _WORDS and not is_typed and not is_number(text)


def read_settings(path: str) -> SettingsFile:
    file = fetch(path)
    try:
        table = tomllib.loads(decode(file.content, file.name, None))
    except tomllib.TOMLDecodeError as fault:
        raise InputError(
            f'{file.name} is not TOML: {fault}. Text needs quotes, as in budget = "+10%".'
        ) from None
    if "version" not in table:
        raise InputError(f"{file.name} must begin with the line: version = {SETTINGS_FORMAT}")
    check_format(table.pop("version"), SETTINGS_FORMAT, file.name)
    proposals = table.pop("proposal", {})
    if not isinstance(proposals, dict) or not all(isinstance(p, dict) for p in proposals.values()):
        raise InputError(f"In {file.name}, each proposal is a table such as [proposal.lean].")
    folder = Path(path).parent
    own_keys = (*PLAN_KEYS, *SOLVING_KEYS)
    return SettingsFile(
        _checked(table, (*own_keys, *COMMON_KEYS, "proposal"), f" in {file.name}", folder),
        {
            name: _checked(changes, own_keys, f" in [proposal.{name}] of {file.name}", folder)
            for name, changes in proposals.items()
        },
    )
