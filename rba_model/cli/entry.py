"""The process: its exit status, signals and notes. Heavy libraries load only once flags parse."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence

from ..errors import Error
from . import parser

_STATUS_OF_ERROR = 2
_STATUS_OF_INTERRUPT = 130  # 128 + SIGINT, as a shell reports it
# Imports and compiling make millions of objects, and free few.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def program() -> int:
    """`main` as a whole process."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as Ctrl-C does, keep the plan
    status = main()
    gc.freeze()  # spares a last collection on the way out
    if any(thread.name.startswith("rba-") for thread in threading.enumerate()):
        sys.stderr.flush()
        os._exit(status)  # an interrupted HiGHS may take half a minute to notice
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `rba` command, and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    notes: list[warnings.WarningMessage] = []
    try:
        arguments = parser.parse(sys.argv[1:] if argv is None else argv)
        from .commands import run

        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("default", UserWarning)
            run(arguments)
        sys.stdout.flush()
    except Error as problem:
        noted = "".join(f" (Note: {note.message})" for note in notes)
        print(f"rba: {problem}{noted}", file=sys.stderr)
        return _STATUS_OF_ERROR
    except KeyboardInterrupt:
        print("rba: interrupted.", file=sys.stderr)
        return _STATUS_OF_INTERRUPT
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    distinct_messages = dict.fromkeys(str(note.message) for note in notes)
    for message in distinct_messages:
        print(f"rba: note: {message}", file=sys.stderr)
    return 0
