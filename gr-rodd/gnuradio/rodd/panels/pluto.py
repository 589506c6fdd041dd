"""What a flowgraph does for a Pluto before, while and after GNU Radio's Pluto blocks use it."""

import atexit
import contextlib
import dataclasses
import importlib
import os
import sys
import tempfile
import threading
import time
from typing import Any

from gnuradio.rodd.panels._abort import before_abort
from gnuradio.rodd.panels._gain_watch import GainWatch

from rodd.errors import RoddError
from rodd.radio.pluto import facts
from rodd.radio.pluto.connect import RadioBusyError
from rodd.radio.pluto.device import SLOWEST_RATE, Pluto, PlutoSettings
from rodd.radio.pluto.fir import config_of, own_fir

_TRANSMIT_OSCILLATOR = "out_altvoltage1_TX_LO"
_PROBE_MODE = "manual"  # Neither the mode that is held nor one that a radio starts in.

_ENDING_SECONDS = 2.0

_guards: dict[str, "_Guard"] = {}
_finishing = threading.Lock()
_undo = contextlib.ExitStack()


def checked_uri(
    uri: str,
    frequency: float,
    sample_rate: float = 1e6,
    transmit_gain: float = facts.DEFAULT_TRANSMIT_GAIN,
    receive_gain: float = facts.DEFAULT_RECEIVE_GAIN,
    transmits: bool | None = None,
) -> str:
    """Exit unless there is a Pluto at `uri` that takes these settings, and look after it until Python ends.

    Given no URI, those blocks would search and use any radio. Given a frequency that the radio refuses,
    they would only log it, and transmit on the one that it had before. Each rate that they set would send
    calibration tones, so those are held off; a radio that `transmits` is calibrated once, at `frequency`.
    With None, that waits until something raises the radio's transmit gain, so a listener emits nothing.
    """
    if not uri or not frequency:
        sys.exit(
            "Error: this flowgraph needs a radio and a frequency that you may use; set its uri and freq "
            "parameters, or run it with options such as --uri ip:192.168.2.1 --freq 915M"
        )
    try:
        gain = None if transmits is False else transmit_gain
        _Guard(PlutoSettings(uri, frequency, sample_rate, gain, receive_gain), bool(transmits))
    except RoddError as error:
        sys.exit(f"Error: {error}")
    return uri


def retune(uri: str, frequency: float) -> None:
    """Follow a change of the frequency that `checked_uri` was given, before or after the blocks do."""
    _guards[uri].retune(frequency)


def set_rate(uri: str, sample_rate: float) -> None:
    """Follow a change of the rate.

    The blocks leave the receive filter as it was, and with a file the rate too.
    """
    _guards[uri].set_rate(sample_rate)


def filter_file() -> str:
    """The path of gr-rodd's FIR filter, for the blocks' `File` setting. It lasts until Python ends."""
    path = os.path.join(_undo.enter_context(tempfile.TemporaryDirectory()), "rodd.ftr")
    with open(path, "w") as file:
        file.write(config_of(own_fir()))
    return path


class _Guard:
    """Keeps no connection of its own, since over USB the blocks could then have none.

    If the settings allow transmitting, but it is not known that the flowgraph `transmits`, the radio is set
    up as a listener and watched.
    """

    def __init__(self, settings: PlutoSettings, transmits: bool) -> None:
        self._uri = settings.uri
        self._calibrated_at = settings.carrier if transmits else None
        self._muted = False
        self._retuning = threading.Lock()
        known = settings if transmits else dataclasses.replace(settings, transmit_gain=None)
        with known.open() as pluto:
            if not pluto.has_fir:
                raise RoddError(
                    f"the firmware of the radio at {self._uri} refuses FIR filters, and GNU Radio's Pluto "
                    "blocks always load one; use `rodd node`, or change the firmware"
                )
            self._tuning, self._fingerprint = pluto.tuning_range(), pluto.fingerprint
            held, self._old_mode = pluto.hand_over()
        _guards[self._uri] = self
        _undo.callback(held.close)
        _undo.callback(before_abort(_finish_before_abort))
        self._keeps_connection = self._write()
        for warning in settings.warnings():
            _say(f"Warning: {warning}")
        self._watch = None if known == settings else GainWatch(self._uri, self._note_transmitting)

    def retune(self, frequency: float) -> None:
        """The transmitter follows, or stops, whether or not anything is known to use it."""
        with self._retuning:
            if self._tuning and not self._tuning[0] <= frequency <= self._tuning[1]:
                # A sink would go on transmitting where it was. It never powers the oscillator up.
                self._mute(True)
                _say(
                    f"Error: {frequency / 1e6:.10g} MHz is outside this radio's {self._tuning[0] / 1e6:g} to "
                    f"{self._tuning[1] / 1e6:g} MHz; it sends nothing until the frequency is inside"
                )
                return
            self._write(f"{_TRANSMIT_OSCILLATOR}_frequency={int(frequency)}")
            self._mute(False)
            if self._calibrated_at and abs(frequency - self._calibrated_at) > facts.CALIBRATION_REACH:
                self._calibrate(frequency)

    def _note_transmitting(self, frequency: float) -> bool:
        """Whether it could be calibrated. That wakes the oscillator, so it must wait while muted."""
        with self._retuning:
            if not self._muted:
                self._write(f"{_TRANSMIT_OSCILLATOR}_powerdown=0")
                self._calibrate(frequency)
            return not self._muted

    def _calibrate(self, frequency: float) -> None:
        self._write(f"calib_mode={facts.CALIBRATE_NOW}")
        self._calibrated_at = frequency

    def set_rate(self, sample_rate: float) -> None:
        # Under the chip's slowest rate the blocks turn the FPGA's divider on.
        rate = int(sample_rate * (1 if sample_rate >= SLOWEST_RATE else facts.FPGA_DIVIDER))
        self._write(f"in_voltage_sampling_frequency={rate}", f"in_voltage_rf_bandwidth={int(sample_rate)}")

    def _mute(self, muted: bool) -> None:
        if muted != self._muted:
            self._write(f"{_TRANSMIT_OSCILLATOR}_powerdown={int(muted)}")
            self._muted = muted

    def _write(self, *settings: str) -> Any:
        """Over the connection that gr-iio shares among the blocks of one URI. A failure is only logged.

        A URI with a port, as the emulator's, gets a new connection instead.
        """
        iio = importlib.import_module("gnuradio.iio")
        return iio.device_source(self._uri, facts.PHY, [], facts.PHY, list(settings))

    def finish(self) -> bool:
        """Whether the radio lasted."""
        if self._watch:
            self._watch.close()
        try:
            if self._restore():
                return True
            cause = "its connection broke, or it restarted"
        except RoddError:
            cause = "it no longer answers"
        _say(f"Error: lost the radio at {self._uri}: {cause}; check its cable and its power")
        return False

    def _restore(self) -> bool:
        """Leave the radio as it was found, but silent. False if the blocks could no longer reach it."""
        try:
            with Pluto(self._uri) as pluto:
                if pluto.fingerprint != self._fingerprint:
                    return False  # Another radio has its address now, and is not ours to change.
                restarted = pluto.calibration_mode() != facts.CALIBRATE_ON_REQUEST
                self._silence_and_set_mode(_PROBE_MODE)
                reached = pluto.calibration_mode() == _PROBE_MODE
                pluto.restore()
        except RadioBusyError:
            self._silence_and_set_mode(self._old_mode)
            return True
        return reached and not restarted

    def _silence_and_set_mode(self, mode: str | None) -> None:
        self._write(f"out_voltage0_hardwaregain={facts.QUIETEST_TRANSMIT_GAIN}", f"calib_mode={mode}")
        self._mute(False)


@atexit.register  # On import, so that it runs after whatever the flowgraph's blocks register.
def _finish() -> None:
    with _finishing, _undo:
        lasted = [guard.finish() for guard in _guards.values()]
        if not all(lasted):
            # The blocks end a flowgraph as if its samples had run out. Only this can still change the status.
            with contextlib.suppress(OSError, ValueError):
                sys.stdout.flush()
            os._exit(1)


def _finish_before_abort() -> None:
    """The blocks poll the radio from threads that throw when it is gone."""
    time.sleep(_ENDING_SECONDS)  # A flowgraph without a window ends by itself, and restores its terminal.
    _finish()


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
