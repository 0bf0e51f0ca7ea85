"""The command, run in a folder that holds the cases."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

from rba_model.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The JSON that a command prints, or its error. Its notes are in `run.said`."""
    shutil.copytree(Path(__file__).parent / "cases", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main([*shlex.split(line), "--json"]) == status, capsys.readouterr().err
        out, command.said = capsys.readouterr()
        return command.said if status else json.loads(out)

    return command
