"""Runs `rodd decode`, and reads what it prints."""

import json

from click.testing import CliRunner

from rodd_cli.decode import command


def run(*arguments, piped=None):
    return CliRunner().invoke(command, list(map(str, arguments)), piped, catch_exceptions=False)


def rows(*arguments, piped=None):
    result = run(*arguments, "--json", piped=piped)
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines() if line.startswith("{")]
