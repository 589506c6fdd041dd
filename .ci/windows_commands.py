"""The library and each command, as a user of Windows runs them.

`.ci/run windows` gives this file to pytest under Wine, and it can be given to pytest on Windows too.
"""

import contextlib
import ctypes.util
import json
import lzma
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from kernel_answers import PACKETS, exchange

from rodd._system import files
from rodd.host.kiss import encode_frame
from rodd_cli.main import COMMANDS, cli

RODD = (sys.executable, "-m", "rodd_cli")
NODE = ("node", "--freq", "915M", "--address", "1", "--uri")
HERE = Path(__file__).parent
HAS_LIBIIO = bool(ctypes.util.find_library("libiio.dll"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (awkward := tmp_path / "Zoë's files").mkdir()
    monkeypatch.chdir(awkward)


def rodd(*words, status=0, piped=b""):
    """What it printed on stdout and on stderr."""
    ended = subprocess.run([*RODD, *map(str, words)], input=piped, capture_output=True)
    out, err = (text.decode(errors="replace").replace("\r\n", "\n") for text in (ended.stdout, ended.stderr))
    assert ended.returncode == status and "Traceback" not in err, out + err
    return out, err


def refusal(*words):
    (line,) = rodd(*words, status=1)[1].splitlines()
    return line


@contextlib.contextmanager
def running(*words):
    """In a console of its own, so that `press_ctrl_c` reaches nothing else."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*RODD, *words], creationflags=subprocess.CREATE_NO_WINDOW, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def expect(process, pattern):
    seen = ""
    for line in process.stdout:
        seen += line.decode(errors="replace")
        if match := re.search(pattern, line.decode(errors="replace")):
            return match
    raise AssertionError(f"it never printed {pattern!r}:\n{seen}")


def press_ctrl_c(process):
    """Only a process on the same console can. Wine cannot send Ctrl-Break."""
    script = (
        "import ctypes, signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
        f"k = ctypes.windll.kernel32; k.FreeConsole(); assert k.AttachConsole({process.pid}); "
        f"assert k.GenerateConsoleCtrlEvent({signal.CTRL_C_EVENT:d}, 0)"
    )
    subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command):
    ended = CliRunner().invoke(cli, [command, "--help"], catch_exceptions=False)
    assert ended.exit_code == 0 and ended.output.startswith("Usage:")


def test_what_windows_lacks_is_refused_in_one_line():
    assert refusal(*NODE, "ip:127.0.0.1:1", "--tun", "rodd0") == "Error: --tun works only on Linux"
    for command in ("loopback", "grc"):
        assert "install radioconda" in refusal(command)


def test_doctor_gives_advice_for_windows():
    said = rodd("doctor", status=1)[0]
    assert re.search(r"^ok +gr-rodd", said, re.MULTILINE) and "radioconda" in said
    assert "apt " not in said and "sudo" not in said and "./run" not in said


def test_a_key_is_private_and_a_copy_that_others_can_read_is_refused():
    rodd("key", "group.key")
    Path("quiet.cf32").write_bytes(bytes(80_000))
    assert "0 packets" in rodd("decode", "quiet.cf32", "--rate", "1M", "--key", "group.key")[1]
    security, for_everyone = ctypes.windll.advapi32, ctypes.c_void_p()
    convert = security.ConvertStringSecurityDescriptorToSecurityDescriptorW
    assert convert("D:(A;;FA;;;WD)", 1, ctypes.byref(for_everyone), None)
    assert security.SetFileSecurityW("group.key", 4, for_everyone)
    assert "icacls" in rodd("decode", "quiet.cf32", "--key", "group.key", status=2)[1]
    with open("group.key", "rb") as file:
        files.make_private("group.key", file.fileno())
        assert not files.others_can_open("group.key", file.fileno())


def test_decode_reads_a_file_and_a_pipe():
    recording = HERE.parent / "tests/data/recording-v1.sigmf.xz"
    assert json.loads(rodd("decode", recording, "--json")[0])["text"] == "version 1 from 2"
    Path("plain.sigmf").write_bytes(lzma.decompress(recording.read_bytes()))
    assert "2: version 1 from 2" in rodd("decode", "plain.sigmf")[0]
    # In text mode, the first of these bytes would end the stream.
    said = rodd("decode", "-", "--rate", "1M", "--format", "cu8", piped=b"\x1a\r\n\x80" * 250_000)[1]
    assert "0 packets in 0.5 s" in said


def test_simulate_runs_on_two_workers_and_resumes():
    sweep = ("simulate", "--slots", "200,250", "--links", 100, "--workers", 2, "--results", "sweep.json")
    rodd(*sweep, "--csv", "sweep.csv", "--plot", "sweep.png")
    table = Path("sweep.csv").read_bytes()
    assert table.count(b"\n") == 3 and b"\r\r" not in table and Path("sweep.png").stat().st_size
    assert "Resuming: 2 of 2" in rodd(*sweep)[1]


def test_measure_runs_whole_radios():
    (row,) = json.loads(rodd("measure", "--radios", 2, "--snr", 25, "--trials", 1, "--json")[0])
    assert row["goodput"] > 0


def test_scenario_reads_a_table_that_excel_saved():
    Path("links.csv").write_bytes("from,to,snr_db\r\n1,2,25\r\n2,3,15\r\n".encode("utf-8-sig"))
    assert rodd("scenario", "links.csv")[0].startswith("3 radios")


@pytest.mark.parametrize("profile", ["bench", "wide"])
def test_the_librarys_nodes_exchange_packets(profile):
    assert len(exchange(profile)["packets"]) == 6 * PACKETS


def test_emulate_serves_until_it_is_stopped():
    with running("emulate", "--port", "0") as emulator:
        port = int(expect(emulator, r"^Ready.*127\.0\.0\.1:(\d+)")[1])
        with socket.create_connection(("127.0.0.1", port)) as client, client.makefile("rb") as replies:
            client.sendall(b"PRINT\r\n")
            assert b"ad9361-phy" in replies.read(int(replies.readline()))
        press_ctrl_c(emulator)
        expect(emulator, "s of air")
        assert emulator.wait() == 0


@pytest.mark.skipif(HAS_LIBIIO, reason="libiio is installed")
def test_node_says_where_to_get_libiio():
    assert "libiio/releases" in refusal(*NODE, "ip:127.0.0.1:1")


@pytest.mark.skipif(not HAS_LIBIIO, reason="libiio.dll is not on PATH")
def test_two_nodes_talk_through_the_emulator():
    rodd("key", "group.key")
    with contextlib.ExitStack() as stack:
        emulator = stack.enter_context(running("emulate", "--port", "0", "--radios", "2"))
        uris = [expect(emulator, r"^radio \d +(\S+)")[1] for _ in range(2)]
        assert "No problems" in rodd("doctor", "--uri", uris[0])[0]
        first = (*NODE, uris[0], "--key", "group.key", "--log", "run.csv", "--record", "air")
        one = stack.enter_context(running(*first))
        two = stack.enter_context(
            running(*NODE, uris[1], "--address", "2", "--key", "group.key", "--kiss-port", "0")
        )
        port = int(expect(two, r"KISS on 127\.0\.0\.1:(\d+)")[1])
        client = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        expect(one, "^locked")
        assert "another rodd command" in refusal(*NODE, uris[0])
        one.stdin.write(b"typed\r\n")
        one.stdin.flush()
        client.sendall(encode_frame(b"by KISS"))
        expect(two, "^1: typed$")
        expect(one, "^2: by KISS$")
        press_ctrl_c(one)
        expect(one, "^stopped after")
        assert one.wait() == 0
    assert b"by KISS" in Path("run.csv").read_bytes()
    assert "2: by KISS" in rodd("decode", "air.sigmf-meta", "--key", "group.key")[0]


@pytest.mark.parametrize("trial", ["pipes", "console", "closing"])
def test_the_front_end(trial):
    settings = os.environ | {"PYTHONPATH": str(HERE.parent / "tests/support")}
    command = [sys.executable, HERE / "windows_front_end.py", trial]
    ended = subprocess.run(
        command, env=settings, input=b"", capture_output=True, creationflags=subprocess.CREATE_NO_WINDOW
    )
    assert ended.returncode == 0, ended.stderr.decode(errors="replace")
