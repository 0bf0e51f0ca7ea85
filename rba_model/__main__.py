"""`python -m rba_model` is the `rba` command."""

from .cli import program

if __name__ == "__main__":
    raise SystemExit(program())
