import json

import pytest

from wrbft.cli import main


@pytest.fixture
def wrbft(capsys):
    """Run a command in this process: its exit status, stdout (parsed, with --json) and stderr."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return status, json.loads(out) if out and "--json" in words else out, err

    return run
