"""An ADALM-PLUTO through libiio and pyadi-iio: checked settings, full scale 1.0, and silence at the end."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from rodd._system.lock import Held
from rodd.air.layout import SAMPLE_RATES
from rodd.errors import InputError, RoddError, real_number
from rodd.radio.interface import Identity, RadioError
from rodd.radio.pluto import facts
from rodd.radio.pluto.chip import Chip
from rodd.radio.pluto.connect import check_uri, claim, connect, describe, fingerprint, load_libraries

SLOWEST_RATE = 521e3
LONGEST_ADAPTED_LATENCY = 0.3  # seconds

# USB 2 carries about 5 MS/s in all, so half of that each way.
_USB_RATE = 5e6
_LATENCIES = (0.02, 2.0)
_LONGEST_SAFE_LATENCY = 0.4  # seconds; past it, corrections to the clock come too late
_ANY_RECEIVE_GAIN = (-100, 100)  # The radio says its own range, which depends on the frequency.
_BLOCKS_AHEAD = 5  # The kernel's buffers. Each block is made when one of them has emptied.
_PACED_BLOCKS = 24  # More are shorter, which cuts the delay and takes more CPU.
_BLOCK_GRAIN = 1024
_SHORTEST_BLOCK = 0.005  # seconds
# The synthesisers land within a few hertz of what is asked.
_CARRIER_TOLERANCE = 100.0
_RATE_TOLERANCE = 5.0
_UNITS = {"MHz": 1e6, "S/s": 1.0, "dB": 1.0}

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class PlutoSettings:
    """The RadioSettings of a Pluto."""

    uri: str
    carrier: float
    sample_rate: float = 1e6
    transmit_gain: float | None = facts.DEFAULT_TRANSMIT_GAIN  # dB; None never transmits
    receive_gain: float = facts.DEFAULT_RECEIVE_GAIN
    transmit_latency: float = 0.15  # seconds; a stall of the computer for 4/5 of it can cause an underrun
    # Seconds that a reader may fall behind. A node then steers that much later, which it bears for a while.
    receive_slack: float = 0.75
    adapts_latency: bool = False  # Then `transmit_latency` is only the most.

    def __post_init__(self) -> None:
        check_uri(self.uri)
        real_number("the receive gain in dB", self.receive_gain, *_ANY_RECEIVE_GAIN)
        real_number("the sample rate", self.sample_rate, SLOWEST_RATE, SAMPLE_RATES[1])
        if self.transmit_gain is not None:
            check_transmit_gain(self.transmit_gain)
        real_number("the transmit latency in seconds", self.transmit_latency, *_LATENCIES)

    @classmethod
    def for_node(
        cls,
        uri: str,
        carrier: float,
        sample_rate: float,
        transmit_gain: float | None,
        receive_gain: float,
        latency: float | None = None,
    ) -> PlutoSettings:
        """With the buffers that a node streams through. Without a `latency`, that follows the computer."""
        longest = LONGEST_ADAPTED_LATENCY if latency is None else latency
        return cls(
            uri, carrier, sample_rate, transmit_gain, receive_gain, longest, adapts_latency=latency is None
        )

    @property
    def block_size(self) -> int:
        return (
            int(self.sample_rate * self.transmit_latency / self.transmit_buffers / _BLOCK_GRAIN)
            * _BLOCK_GRAIN
        )

    @property
    def transmit_buffers(self) -> int:
        return _PACED_BLOCKS if self.adapts_latency else _BLOCKS_AHEAD

    @property
    def receive_buffers(self) -> int:
        """They add no delay while the computer keeps up, so short blocks get more of them."""
        wanted = math.ceil(self.receive_slack * self.sample_rate / self.block_size)
        return min(max(wanted, facts.KERNEL_BUFFERS), facts.MOST_KERNEL_BUFFERS)

    def warnings(self) -> list[str]:
        limit, use = (_USB_RATE, "one way") if self.transmit_gain is None else (_USB_RATE / 2, "both ways")
        warnings = []
        if self.transmit_latency > _LONGEST_SAFE_LATENCY and self.transmit_gain is not None:
            warnings.append(
                f"with a transmit latency over {_LONGEST_SAFE_LATENCY} s the node may not keep in step"
            )
        if self.uri == "local:":
            return warnings
        if self.sample_rate > limit:
            warnings.append(
                f"{self.sample_rate / 1e6:g} MS/s is more than the {limit / 1e6:g} MS/s or so that a Pluto's "
                f"USB carries {use}; if samples are lost, lower the rate on every node"
            )
        if (block := self.block_size / self.sample_rate) < _SHORTEST_BLOCK:
            warnings.append(
                f"a transmit latency of {self.transmit_latency:g} s makes blocks of {block * 1e3:.1f} ms, "
                f"and a Pluto takes about {facts.TRANSFER_SECONDS * 1e3:g} ms to move each; if samples are "
                "lost, raise it"
            )
        return warnings

    def open(self) -> Pluto:
        with contextlib.ExitStack() as on_failure:
            pluto = on_failure.enter_context(Pluto(self.uri))
            pluto.configure(self)
            on_failure.pop_all()
        return pluto


def check_transmit_gain(gain: float) -> float:
    return real_number("the transmit gain in dB", gain, facts.QUIETEST_TRANSMIT_GAIN, 0)


def _uses_radio(method: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    @functools.wraps(method)
    def guarded(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        try:
            return method(*arguments, **options)
        except OSError as error:
            reason = describe(error)
        # Raised out here so that no traceback keeps a libiio buffer alive past its context, which crashes.
        raise RadioError(reason)

    return guarded


class Pluto:
    """One connection, and a Device. Until it is configured it neither changes the radio nor holds it."""

    def __init__(self, uri: str) -> None:
        self._context = connect(uri)
        self._sdr = load_libraries()[1].Pluto(self._context)
        self._phy, self._receiver, self._transmitter = (
            self._context.find_device(name) for name in (facts.PHY, facts.RECEIVER, facts.TRANSMITTER)
        )
        self.fingerprint = fingerprint(self._context, uri)
        self._chip = Chip(self._phy, uri, self.fingerprint)
        self._uri = uri
        self._claim: Held | None = None
        self._keying = threading.RLock()
        self._block_size, self._receive_blocks = _BLOCK_GRAIN, facts.KERNEL_BUFFERS
        self._transmit_blocks = _BLOCKS_AHEAD
        self._has_transmit_buffer = self._streamed = False
        self._receive_buffer: Any = None
        self._transmit_gain: float | None = None
        self._keyed = False
        self._touched = False
        self.has_fir = False  # whether its firmware took our filter

    def __enter__(self) -> Pluto:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def identity(self) -> Identity:
        model, serial, firmware = (
            ascii(self._context.attrs.get(name) or "unknown")[1:-1]
            for name in ("hw_model", "hw_serial", "fw_version")
        )
        return Identity(model=model, serial=serial, firmware=firmware, emulated=model == facts.EMULATED_MODEL)

    @_uses_radio
    def tuning_range(self) -> tuple[float, float] | None:
        return self._limits("altvoltage0", True, "frequency")

    @_uses_radio
    def read_back(self) -> dict[str, Any]:
        sdr = self._sdr
        return {
            "receive_carrier": sdr.rx_lo,
            "transmit_carrier": sdr.tx_lo,
            "sample_rate": sdr.sample_rate,
            "gain_mode": sdr.gain_control_mode_chan0,
            "receive_gain": sdr.rx_hardwaregain_chan0,
            "transmit_gain": sdr.tx_hardwaregain_chan0,
        }

    @_uses_radio
    def configure(self, settings: PlutoSettings) -> None:
        """Apply the settings, refusing any that the radio does not offer or does not keep.

        A listener emits nothing. A sender emits one calibration tone, on its own frequency.
        """
        sdr, rate, carrier = self._sdr, round(settings.sample_rate), round(settings.carrier)
        self._claim = self._claim or claim(self.fingerprint, self._uri)
        self._touched = True
        self._transmit_gain = None
        self._chip.wake()
        self.silence()
        self._chip.hold_calibration()
        self._chip.reset()
        tuning = self._limits("altvoltage0", True, "frequency")
        self._set("rx_lo", "the frequency", carrier, "MHz", _CARRIER_TOLERANCE, tuning)
        self.has_fir = self._chip.set_rate(rate)
        self._check("sample_rate", "the sample rate", rate, "S/s", _RATE_TOLERANCE)
        self._reset_fpga()
        sdr.rx_rf_bandwidth = rate
        # On-off bursts would pump the automatic gain control, and while it is on a gain is ignored.
        sdr.gain_control_mode_chan0 = "manual"
        gains = self._limits("voltage0", False, "hardwaregain")
        self._set("rx_hardwaregain_chan0", "the receive gain", round(settings.receive_gain), "dB", 0.5, gains)
        self._power_up("altvoltage0")
        self._block_size, self._receive_blocks = settings.block_size, settings.receive_buffers
        self._transmit_blocks = settings.transmit_buffers
        self._reset_buffer_counts()
        if settings.transmit_gain is not None:
            self._power_up("altvoltage1")
            self._set("tx_lo", "the transmit frequency", carrier, "MHz", _CARRIER_TOLERANCE)
            sdr.tx_rf_bandwidth = rate
            self._chip.calibrate()
        self._transmit_gain = settings.transmit_gain

    @_uses_radio
    def calibration_mode(self) -> str:
        return self._chip.calibration_mode()

    def hand_over(self) -> tuple[Held, str | None]:
        """Close, but go on holding the radio, and holding off its calibration.

        Returns the claim, for the caller to close, and the `calib_mode` that the next `restore` puts back.
        """
        assert self._claim, "only a radio that has been configured can be handed over"
        held, self._claim, self._touched = self._claim, None, False
        owed = self._chip.owed_mode
        self.close()
        return held, owed

    @_uses_radio
    def restore(self) -> None:
        """Silence the radio, and put `calib_mode` back."""
        self.silence()
        self._chip.release_calibration()

    @_uses_radio
    def set_transmit_gain(self, gain: float) -> None:
        """Held back until the first block, since the oscillator leaks out at any gain but the lowest."""
        with self._keying:
            if self._transmit_gain is None:
                raise RoddError("this radio is not set up to transmit")
            step = facts.TRANSMIT_GAIN_STEP
            self._transmit_gain = round(check_transmit_gain(gain) / step) * step
            if self._keyed:
                self._set("tx_hardwaregain_chan0", "the transmit gain", self._transmit_gain, "dB", step)

    @_uses_radio
    def transmit(self, samples: NDArray[np.complex64]) -> None:
        """Queue one block, waiting for room. Every block must be as long as the first."""
        if self._transmit_gain is None:
            raise RoddError("this radio is not set up to transmit")
        with self._keying:
            if not self._keyed:
                self._keyed = True
                self.set_transmit_gain(self._transmit_gain)
        if not self._has_transmit_buffer:
            self._has_transmit_buffer = self._streamed = True
            self._transmitter.set_kernel_buffers_count(self._transmit_blocks)
        self._sdr.tx(to_transmit_words(samples))

    @_uses_radio
    def receive(self) -> NDArray[np.complex64]:
        # Straight from libiio: pyadi-iio converts sample by sample, for a tenth of all that a node does.
        if self._receive_buffer is None:
            for channel in self._receiver.channels:
                if channel.scan_element:
                    channel.enabled = channel.id in ("voltage0", "voltage1")
            self._streamed = True
            self._receiver.set_kernel_buffers_count(self._receive_blocks)
            self._receive_buffer = load_libraries()[0].Buffer(self._receiver, self._block_size)
        self._receive_buffer.refill()
        return from_receive_words(self._receive_buffer.read())

    @_uses_radio
    def take_flags(self) -> tuple[bool, bool]:
        """Whether there has been an underrun, and an overflow, since the last call."""
        underrun = self._keyed and _take_flag(self._transmitter, facts.UNDERRUN)
        return underrun, _take_flag(self._receiver, facts.OVERFLOW)

    @_uses_radio
    def silence(self) -> None:
        # The oscillator stays powered: gr-iio never powers it up, so the next flowgraph would be mute.
        with self._keying:
            self._keyed = False
            self._chip.attenuate()
        for channel in self._transmitter.channels:
            if "raw" in channel.attrs:  # the tone generators, of both outputs
                channel.attrs["raw"].value = "0"

    def stop_transmitting(self) -> None:
        self._sdr.tx_destroy_buffer()
        self._has_transmit_buffer = False

    def stop_receiving(self) -> None:
        self._receive_buffer = None

    def close(self) -> None:
        if self._sdr is None:
            return
        # Silence first, as closing the buffer hands the output to the tone generator.
        with contextlib.suppress(RadioError):
            try:
                if self._touched:
                    self.restore()
            finally:
                self.stop_transmitting()
                self.stop_receiving()
            if self._streamed:
                self._reset_buffer_counts()
        # libiio hangs up only when the last reference goes, and over USB nobody can connect until it has.
        self._sdr = self._context = self._phy = self._receiver = self._transmitter = None
        del self._chip
        if self._claim:
            self._claim.close()

    @_uses_radio
    def _reset_buffer_counts(self) -> None:
        """The radio keeps them for whoever comes next, such as a flowgraph, whose delay they would add to."""
        for device in (self._receiver, self._transmitter):
            device.set_kernel_buffers_count(facts.KERNEL_BUFFERS)

    def _set(
        self,
        setting: str,
        name: str,
        value: float,
        unit: str,
        tolerance: float,
        limits: tuple[float, float] | None = None,
    ) -> None:
        if limits is not None and not limits[0] <= value <= limits[1]:
            lowest, highest = (_shown(limit, unit) for limit in limits)
            raise InputError(f"{name}, {_shown(value, unit)}, is outside this radio's {lowest} to {highest}")
        try:
            setattr(self._sdr, setting, value)
        except OSError as error:
            getattr(self._sdr, setting)  # This fails too if the cause was the connection, not the value.
            raise InputError(f"the radio refuses {name}, {_shown(value, unit)}: {describe(error)}") from None
        self._check(setting, name, value, unit, tolerance)

    def _check(self, setting: str, name: str, value: float, unit: str, tolerance: float) -> None:
        kept = getattr(self._sdr, setting)
        if abs(kept - value) > tolerance:
            raise InputError(
                f"{name} was set to {_shown(value, unit)}, but the radio reads back {_shown(kept, unit)}"
            )

    def _limits(self, channel: str, output: bool, name: str) -> tuple[float, float] | None:
        attribute = self._phy.find_channel(channel, output).attrs.get(f"{name}_available")
        if attribute is None:  # Old firmware lists no ranges.
            return None
        lowest, _step, highest = map(float, attribute.value.strip("[] \n").split())
        return lowest, highest

    def _power_up(self, oscillator: str) -> None:
        if attribute := self._phy.find_channel(oscillator, True).attrs.get("powerdown"):
            attribute.value = "0"

    def _reset_fpga(self) -> None:
        """Other programs leave it dividing by eight, adding timestamps, or with a balance of their own."""
        for device, output in ((self._receiver, False), (self._transmitter, True)):
            parts = [device.find_channel(name, output).attrs for name in ("voltage0", "voltage1")]
            if rates := parts[0].get("sampling_frequency_available"):
                parts[0]["sampling_frequency"].value = rates.value.strip("[] ").split()[0]
            if (control := device.reg_read(facts.CONTROL_REGISTER)) > 1:
                device.reg_write(facts.CONTROL_REGISTER, control & 1)
            for attributes in parts:
                if (scale := attributes.get("calibscale")) and float(scale.value) != 1:
                    scale.value = "1.0"


def _shown(number: float, unit: str) -> str:
    return f"{number / _UNITS[unit]:.10g} {unit}"


def from_receive_words(data: bytes) -> NDArray[np.complex64]:
    """I and Q by turns, each in the low 12 bits of a word. The format leaves the other four open."""
    words = np.frombuffer(data, "<i2") << 4
    return (words * np.float32(1 / (16 * facts.RECEIVE_SCALE))).view(np.complex64)


def to_transmit_words(samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Round and clip to the converter's 12 bits. pyadi-iio only casts: 1.0 is silence, 32768 wraps."""
    levels = np.float32(facts.RECEIVE_SCALE)
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    steps = np.rint(np.minimum(np.maximum(parts, np.float32(-1)), (levels - np.float32(1)) / levels) * levels)
    steps[np.isnan(steps)] = 0
    return (steps * np.float32(facts.TRANSMIT_SCALE / levels)).view(np.complex64)


def _take_flag(device: Any, flag: int) -> bool:
    raised = bool(device.reg_read(facts.STATUS_REGISTER) & flag)
    if raised:
        device.reg_write(facts.STATUS_REGISTER, flag)
    return raised
