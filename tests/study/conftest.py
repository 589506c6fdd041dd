import signal

import pytest
from click.testing import CliRunner

from rodd.errors import InputError
from rodd_cli.measure import command


@pytest.fixture
def measure(tmp_path, monkeypatch):
    """Runs the command in this process, and returns what it printed or why it refused."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(words, *paths):
        result = CliRunner().invoke(command, [*words.split(), *map(str, paths)])
        if isinstance(result.exception, InputError):
            return f"Error: {result.exception}"
        assert isinstance(result.exception, SystemExit | None), result.exception
        return result.output

    return run
