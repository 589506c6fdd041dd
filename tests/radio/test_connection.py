"""`rodd.connect`, on emulated radios."""

import gc
import re
import signal
import sys
import threading

import pytest

import rodd
from emulation import RODD, TIMEOUT, Command, Emulation, Inspector, until
from manual import ROOT, blocks
from rodd.radio import connection

EXAMPLE = ROOT / "examples/confirmed_chat.py"
SILENT = "-89.750000 dB"
UNPLUGGED = """
mesh_snr_db = 25
radio = [{address = 1}, {address = 2}]
event = [{time = 3.5, type = "leave", radio = 2}, {time = 4.5, type = "join", radio = 2}]
"""


@pytest.fixture(scope="module")
def uris():
    with Emulation() as emulator:
        yield emulator.uris


def gain_of(uri):
    return Inspector(uri)["out_voltage0_hardwaregain"]


def test_the_manuals_program_survives_an_unplugged_radio_and_is_silent_however_it_ends(tmp_path):
    assert blocks("python-on-a-radio.md", "python")[0] in EXAMPLE.read_text()
    (tmp_path / "air.toml").write_text(UNPLUGGED)
    with (
        Emulation("--scenario", tmp_path / "air.toml") as emulator,
        Command(sys.executable, "-u", EXAMPLE, emulator.uris[0], "915e6", 1) as one,
        Command(sys.executable, "-u", EXAMPLE, emulator.uris[1], "915e6", 2) as two,
    ):
        two.expect("lost the radio")
        two.expect("is back")
        # One that was queued after the radio's return, in each direction.
        number = int(two.expect(r"^from 1: b'hello (\d+)'")[1]) + 2
        one.expect(rf"^b'hello ({number}|{number + 1})' reached \(2,\) and missed \(\)")
        two.expect(r"reached \(1,\) and missed \(\)")
        assert SILENT not in map(gain_of, emulator.uris)
        one.stop(signal.SIGINT)
        assert two.stop(signal.SIGTERM) == -signal.SIGTERM
        assert set(map(gain_of, emulator.uris)) == {SILENT}
    heard = [int(number) for number in re.findall(r"from 2: b'hello (\d+)'", one.output)]
    assert len(heard) > 2 and sorted(heard) == list(range(heard[0], heard[0] + len(heard)))


def test_bare_messages_arrive_and_are_recorded_and_a_failure_ends_in_silence(uris, tmp_path):
    reports, interval = [], sys.getswitchinterval()
    with (
        rodd.connect(uris[0], 915e6, address=1, frames=True, send_alone=True) as sender,
        rodd.connect(uris[1], 915e6, frames=True, record=tmp_path / "heard") as listener,
    ):
        listener.on_superframe(reports.append)
        until(lambda: listener.status().locked and sender.next_frame is not None)
        sender.send([5, 600], frame=(frame := sender.next_frame + 500))
        first, second = listener.receive(TIMEOUT), next(iter(listener))
        assert [(one.frame, one.message) for one in (first, second)] == [(frame, 5), (frame + 1, 600)]
        assert listener.receive(timeout=0.01) is None and any(frame in report.frames for report in reports)
        assert sender.identity["emulated"] and gain_of(uris[0]) != SILENT == gain_of(uris[1])
        with pytest.raises(rodd.InputError, match="frames=False"):
            sender.receipts()

        listener.on_superframe(lambda report: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            listener.receive()
        threading.Timer(0.05, sender.close).start()
        assert list(sender) == []
    assert gain_of(uris[0]) == SILENT and sender.status().state == "disconnected"
    assert (sys.getswitchinterval(), gc.get_freeze_count()) == (interval, 0)
    assert listener.identity["serial"] in (tmp_path / "heard.sigmf-meta").read_text()
    for late in (sender.receive, lambda: sender.send(1)):
        with pytest.raises(rodd.RoddError, match="is closed"):
            late()


def test_a_program_that_forgets_to_close_leaves_silence_and_rodd_node_waits_its_turn(uris):
    code = f"import rodd; rodd.connect({uris[0]!r}, 915e6, address=1); print('on', flush=True); input()"
    with Command(sys.executable, "-c", code) as program:
        program.expect("^on")
        with Command(*RODD, "node", "--uri", uris[0], "--freq", "915M", "--listen", "--wait") as node:
            node.expect("^waiting for the radio: another rodd command")
            node.process.send_signal(signal.SIGSTOP)
            until(lambda: gain_of(uris[0]) != SILENT)
            program.type("")
            assert program.wait() == 0 and gain_of(uris[0]) == SILENT
            node.process.send_signal(signal.SIGCONT)
            node.expect("^listening on")
            assert node.stop() == 0 and node.output.count("waiting") == 1


def test_what_is_never_read_is_dropped_oldest_first_with_one_notice(monkeypatch):
    monkeypatch.setattr(connection, "MOST_UNREAD", 3)
    notices = []
    radio = rodd.Connection("ip:127.0.0.1", 915e6, on_notice=notices.append)
    for number in range(6):
        radio._keep(number)
    radio.close()
    assert list(radio) == [3, 4, 5] and len(notices) == 1


def test_importing_rodd_loads_no_driver():
    code = "import rodd, sys; rodd.connect; sys.exit(bool({'iio', 'adi', 'gnuradio'} & set(sys.modules)))"
    with Command(sys.executable, "-c", code) as run:
        assert run.wait() == 0


def test_updates_replace_each_other_while_the_radio_is_away():
    radio = rodd.Connection("ip:127.0.0.1", 915e6, address=1)
    replaced = [radio.publish(b"here", topic) for topic in ("position", "battery", "position")]
    assert replaced == [False, False, True] and radio.send(b"land", lifetime=2) == 1
    assert (radio.status().queued, radio.status().replaced) == (3, 1)
    radio.close()
    with pytest.raises(rodd.RoddError, match="is closed"):
        radio.publish(b"late")
