"""The AD9363's modes: what its driver does unasked, and what other programs leave behind."""

from typing import Any

from rodd.errors import InputError, RoddError
from rodd.radio.pluto import facts
from rodd.radio.pluto.fir import SLOWEST_WITHOUT_FIR, config_of, own_fir

# Test modes, and what switches each off. A loopback can retransmit all that is received.
_TEST_MODES = {"loopback": "0", "bist_prbs": "0", "bist_tone": "0 0 0 0"}
_UNFILTERED_RATE = 3_000_000  # One at which the filter can be switched either way.

# By radio, since a lost connection cannot put the mode back, and the next would take ours for the old.
_owed_modes: dict[str, str] = {}


class Chip:
    def __init__(self, phy: Any, uri: str, fingerprint: str) -> None:
        self._phy = phy
        self._uri = uri
        self._fingerprint = fingerprint

    @property
    def owed_mode(self) -> str | None:
        return _owed_modes.get(self._fingerprint)

    def wake(self) -> None:
        """Asleep it refuses even a lower gain. In `alert` it takes settings, with the transmitter off."""
        if self._phy.attrs["ensm_mode"].value != "fdd":
            self._phy.attrs["ensm_mode"].value = "alert"

    def attenuate(self) -> None:
        for channel in self._phy.channels:
            if channel.output and "hardwaregain" in channel.attrs:
                channel.attrs["hardwaregain"].value = str(facts.QUIETEST_TRANSMIT_GAIN)

    def reset(self) -> None:
        """To plain full duplex. That turns the transmitter on, so silence it first."""
        for name, off in _TEST_MODES.items():
            if (mode := self._phy.debug_attrs.get(name)) and mode.value != "0":
                mode.value = off
        receiver = self._phy.find_channel("voltage0", False)
        for name in facts.TRACKING_SWITCHES:
            receiver.attrs[name].value = "1"
        # Whatever it reads: under pin control it can read "fdd" too.
        self._phy.attrs["ensm_mode"].value = "fdd"

    def set_rate(self, rate: int) -> bool:
        """With our own filter; returns whether the firmware took that."""
        clock = self._phy.find_channel("voltage0", False).attrs["sampling_frequency"]
        switch = self._phy.find_channel("out", False).attrs["voltage_filter_fir_en"]
        clock.value = str(_UNFILTERED_RATE)
        if switch.value != "0":
            switch.value = "0"
        try:
            self._phy.attrs["filter_fir_config"].value = config_of(own_fir())
            switch.value = "1"
        except OSError:
            pass  # If the cause was the connection, the next line says so.
        filtered = switch.value != "0"
        if not filtered and rate <= SLOWEST_WITHOUT_FIR:
            raise InputError(
                f"the firmware of the radio at {self._uri} refuses FIR filters, without which the slowest "
                f"rate is {SLOWEST_WITHOUT_FIR / 1e6:.3f} MS/s; give every node a rate such as 2.5M, or "
                "change the firmware"
            )
        clock.value = str(rate)
        return filtered

    def calibration_mode(self) -> str:
        # A phase can follow the name, and the driver ignores a write that includes it.
        return self._phy.attrs["calib_mode"].value.split()[0]

    def hold_calibration(self) -> None:
        """Stop the tone that each change of rate, filter or bandwidth sends, wherever the chip is tuned."""
        _owed_modes.setdefault(self._fingerprint, self.calibration_mode())
        self._phy.attrs["calib_mode"].value = facts.CALIBRATE_ON_REQUEST
        # A driver that does not know a mode ignores it without an error.
        if self.calibration_mode() != facts.CALIBRATE_ON_REQUEST:
            raise RoddError(
                f"the radio at {self._uri} has no calib_mode {facts.CALIBRATE_ON_REQUEST}, so setting it up "
                "would send tones on a frequency that you did not choose; update its firmware"
            )

    def calibrate(self) -> None:
        """Sends a tone at the transmit frequency."""
        self._phy.attrs["calib_mode"].value = facts.CALIBRATE_NOW

    def release_calibration(self) -> None:
        if self.owed_mode:
            self._phy.attrs["calib_mode"].value = self.owed_mode
            _owed_modes.pop(self._fingerprint, None)
