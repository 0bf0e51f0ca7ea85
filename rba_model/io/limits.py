"""How much input is read."""

from ..errors import InputError

MAX_BYTES = 512 * 2**20
MAX_UNPACKED_BYTES = 2**30
MAX_CELLS = 200_000_000


def check_cells(rows: int, columns: int, name: str) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} spans {rows:,} rows and {columns:,} columns, and the limit is {MAX_CELLS:,} "
            "cells. Keep only the columns that you need, and clear any stray cells."
        )
