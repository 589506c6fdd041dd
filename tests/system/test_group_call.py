"""examples/group_call.sh among three computers in a line, each of which hums a note of its own."""

import signal
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from emulation import until
from ip_line import line

SCRIPT = Path(__file__).parents[2] / "examples/group_call.sh"
RATE, NOTES = 16_000, {1: 300, 2: 470, 3: 710}


def call(hosts, folder, seconds):
    """How loud each member heard each note, in the loudest second."""
    calls = []
    for host in hosts:
        say, heard = (folder / f"{name}{host.address}.wav" for name in ("say", "heard"))
        note = np.sin(2 * np.pi * NOTES[host.address] * np.arange(60 * RATE) / RATE)
        wavfile.write(say, RATE, (8000 * note).astype(np.int16))
        others = " ".join(str(other) for other in NOTES if other != host.address)
        calls.append((host.start("env", "JITTER_MS=600", SCRIPT, host.address, others, say, heard), heard))

    def is_long_enough():
        for command, _ in calls:
            assert command.process.poll() is None, command.output
        return all(heard.exists() and heard.stat().st_size > 2 * RATE * seconds for _, heard in calls)

    until(is_long_enough)
    levels = []
    for command, heard in calls:
        command.process.send_signal(signal.SIGINT)
        assert command.wait() == 0, command.output
        rate, sound = wavfile.read(heard)
        sound = sound[: len(sound) // rate * rate].reshape(-1, rate) / (
            32768 if sound.dtype == np.int16 else 1
        )
        power = abs(np.fft.rfft(sound) * 2 / rate) ** 2
        levels.append([np.sqrt(power[:, note - 20 : note + 20].sum(axis=1).max()) for note in NOTES.values()])
    return np.array(levels) * 32768 / 8000


def test_each_member_hears_both_others_and_not_itself(tmp_path):
    with line(3, hops=2) as (_, *hosts):
        levels = call(hosts, tmp_path, 4)
    assert np.all(levels.diagonal() < 0.05) and np.all(levels[~np.eye(3, dtype=bool)] > 0.5), levels
