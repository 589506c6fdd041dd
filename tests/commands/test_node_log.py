"""`rodd node --log`."""

import csv
import signal

from console_helpers import wait_for
from emulation import RODD, Command, Emulation
from rodd.console.run_log import COLUMNS
from rodd.key_file import write_key


def rows(path, kind=None):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return [row for row in csv.DictReader(file) if kind in (None, row["kind"])]


def test_the_log_of_a_killed_node_has_its_packets_and_neighbours_and_is_private_under_a_key(tmp_path):
    path, key = tmp_path / "run.csv", tmp_path / "group.key"
    write_key(key)
    path.touch()
    path.chmod(0o644)

    def node(index, *options):
        options = ("--uri", emulator.uris[index], "--freq", "915M", "--address", index + 1, *options)
        return Command(*RODD, "node", "--key", key, *options)

    with Emulation("--radios", 2) as emulator, node(0, "--log", path) as one, node(1) as two:
        one.expect("^locked")
        two.expect("^locked")
        one.type("out")
        two.type("=in")
        one.expect("^2: =in")
        wait_for(lambda: rows(path, "neighbor") and rows(path, "received"))
        one.stop(signal.SIGKILL)
    assert all(tuple(row) == COLUMNS and row["log_version"] == "1" for row in rows(path))
    packets = {(row["kind"], row["source"], row["text"]) for row in rows(path) if row["bytes"]}
    assert packets == {("queued", "1", "out"), ("received", "2", r"\x3din")}
    assert {row["source"] for row in rows(path, "neighbor")} == {"2"}
    assert path.stat().st_mode & 0o777 == 0o600
