"""The AD9363 as its Linux driver presents it: tuning, rate, filter, gains, modes and calibration."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rodd.radio.pluto import facts
from rodd.radio.pluto.fir import SLOWEST_WITHOUT_FIR, Fir, own_fir
from rodd.sim.channel.filters import Filters, chip_filters
from rodd.sim.emulator import inert
from rodd.sim.emulator.settings import Choice, Limits, Number, Switch, parse_switch, plain, with_range
from rodd.sim.emulator.tree import Attribute, IioChannel, IioDevice, refusal

_TUNING = (325e6, 3800e6)
_FASTEST_RATE = 61_440_000
_USUAL_FILTER_GAIN = own_fir().interpolation_gain
_NOT_SUPPORTED = 95  # Linux's EOPNOTSUPP. Every system has the same numbers for the other refusals.
_AGC_TARGET = 0.3  # peak, of full scale
_DECIBELS = "{:.6f} dB"
_CALIBRATION_MODES = ("auto", "manual", facts.CALIBRATE_ON_REQUEST)
_CALIBRATION_PHASE = 21
_RECEIVE_PORTS = (
    "A_BALANCED B_BALANCED C_BALANCED A_N A_P B_N B_P C_N C_P TX_MONITOR1 TX_MONITOR2 TX_MONITOR1_2"
)


class Transceiver:
    """Starts in the state of a Pluto that has just been plugged in.

    `on_calibration` is called for each tone that the driver sends to calibrate the transmitter.
    """

    def __init__(self, outputs: int, on_calibration: Callable[[], None], has_fir: bool) -> None:
        self.receive_carrier = Number(2_400_000_000, _TUNING)
        self.transmit_carrier = Number(2_450_000_000, _TUNING)
        self.receive_off = Switch(False)
        self.transmit_off = Switch(False)
        self.sample_rate = Number(30_720_000, self._rate_limits)
        self.receive_gain = Number(71, self._receive_gain_limits, 1, _DECIBELS)
        self.transmit_gains = [
            Number(-10, (facts.QUIETEST_TRANSMIT_GAIN, 0), facts.TRANSMIT_GAIN_STEP, _DECIBELS)
            for _ in range(outputs)
        ]
        self.gain_mode = Choice("slow_attack", "manual fast_attack slow_attack hybrid")
        self.tracking = {name: Switch(True) for name in facts.TRACKING_SWITCHES}
        self.state = Choice("fdd", "sleep wait alert fdd pinctrl pinctrl_fdd_indep")
        self.loopback = Choice("0", "0 1 2")  # 1 turns transmit samples back; 2 retransmits received ones
        self.test_signals = {name: Choice("0", "0 1 2") for name in ("bist_prbs", "bist_tone")}  # 1 is sent
        self.calibration_mode = "auto"
        self._on_calibration = on_calibration
        self._calibrated_at = self.transmit_carrier.value
        # The driver notes only the calibrations that a retune caused.
        self._last_retune_calibration = self.transmit_carrier.value
        self._bandwidths = Number(18e6, (200e3, 40e6)), Number(18e6, (200e3, 56e6))  # transmit, receive
        self._has_fir = has_fir
        self._firs = Fir((), 1), Fir((), 1)
        self._filter_on = False

    @property
    def running(self) -> bool:
        return self.state.value == "fdd"

    @property
    def calibrated(self) -> bool:
        return abs(self.transmit_carrier.value - self._calibrated_at) <= facts.CALIBRATION_REACH

    def filters(self, stream_rate: float) -> Filters:
        """As set now. Behind the FPGA's divider the chip's own taps are too wide to shape the signal.

        A scenario's levels are those of a transmitter with gr-rodd's filter, so one with none is 6 dB louder.
        """
        transmit, receive = (
            self._firs if self._filter_on and stream_rate == self.sample_rate.value else (None, None)
        )
        shapes = chip_filters(transmit, receive, *(each.value / stream_rate for each in self._bandwidths))
        gain = self._firs[0].interpolation_gain if self._filter_on else 1.0
        return replace(shapes, transmit=shapes.transmit * np.float32(gain / _USUAL_FILTER_GAIN))

    @property
    def _decimation(self) -> int:
        return self._firs[1].factor if self._filter_on else 1

    def control_gain(self, peak: float) -> None:
        """One step of the automatic gain control, given the largest recent sample."""
        lowest, highest = self._receive_gain_limits()
        change = max(min(round(20 * math.log10(_AGC_TARGET / max(peak, 1e-6))), 1), -6)
        self.receive_gain.value = min(max(self.receive_gain.value + change, lowest), highest)

    def device(self) -> IioDevice:
        modes = " ".join([*_CALIBRATION_MODES, facts.CALIBRATE_NOW, "rf_dc_offs", "rssi_gain_step"])
        attributes = {
            **inert.transceiver(),
            **inert.fixed(calib_mode_available=modes),
            "calib_mode": Attribute(self._read_calibration_mode, self._write_calibration_mode),
            "filter_fir_config": Attribute(self._describe_filter, self._load_filter),
            "rx_path_rates": Attribute(functools.partial(self._path_rates, "ADC R2 R1 RF RXSAMP")),
            "tx_path_rates": Attribute(functools.partial(self._path_rates, "DAC T2 T1 TF TXSAMP")),
        }
        debug = {
            **inert.transceiver_debug(),
            "loopback": plain(self.loopback),
            "bist_prbs": plain(self.test_signals["bist_prbs"]),
            "bist_tone": Attribute(self.test_signals["bist_tone"].read, self._set_test_tone),
        }
        channels = [replace(each, attributes=self._while_awake(each.attributes)) for each in self._channels()]
        attributes = {**self._while_awake(attributes), **with_range("ensm_mode", self.state)}
        return IioDevice("iio:device0", facts.PHY, channels, attributes, debug)

    def _channels(self) -> list[IioChannel]:
        filter_switch = Attribute(lambda: int(self._filter_on), self._switch_filter)
        both = {
            **with_range("sampling_frequency", self.sample_rate, shared=True, write=self._set_rate),
            "filter_fir_en": replace(filter_switch, shared=True),
        }
        inputs = {
            **both,
            **self._bandwidth(self._bandwidths[1]),
            **{name: plain(switch, shared=True) for name, switch in self.tracking.items()},
            "gain_control_mode_available": Attribute(self.gain_mode.available, shared=True),
            "rf_port_select_available": Attribute(lambda: _RECEIVE_PORTS, shared=True),
        }
        outputs = {
            **both,
            **self._bandwidth(self._bandwidths[0]),
            "rf_port_select_available": Attribute(lambda: "A B", shared=True),
        }
        receiver = {
            **inputs,
            **with_range("hardwaregain", self.receive_gain, write=self._set_receive_gain),
            **inert.fixed(rssi="115.00 dB"),
            "gain_control_mode": plain(self.gain_mode),
            "rf_port_select": plain(Choice("A_BALANCED", "A_BALANCED")),
        }
        transmitter = {**outputs, **inert.fixed(rssi="0.00 dB"), "rf_port_select": plain(Choice("A", "A"))}
        return [
            _oscillator("altvoltage0", "RX_LO", self.receive_carrier, self.receive_off),
            _oscillator("altvoltage1", "TX_LO", self.transmit_carrier, self.transmit_off, self._retune),
            IioChannel("voltage0", False, receiver),
            *(
                IioChannel(f"voltage{index}", True, {**transmitter, **with_range("hardwaregain", gain)})
                for index, gain in enumerate(self.transmit_gains)
            ),
            IioChannel("out", False, {"voltage_filter_fir_en": filter_switch}),
            # The thermometer, and the auxiliary converters.
            IioChannel("temp0", False, inert.fixed(input=35000)),
            IioChannel("voltage2", False, {**inputs, **inert.fixed(offset=57, raw=1000, scale="0.305250")}),
            *(
                IioChannel(name, True, {**outputs, **inert.stored(raw=306), **inert.fixed(scale="1.000000")})
                for name in ("voltage2", "voltage3")
            ),
        ]

    def _while_awake(self, attributes: dict[str, Attribute]) -> dict[str, Attribute]:
        def write(attribute: Attribute, text: str) -> None:
            if self.state.value == "sleep":
                raise refusal()
            attribute.write(text)

        return {
            name: replace(each, write=functools.partial(write, each)) for name, each in attributes.items()
        }

    def _calibrate(self) -> None:
        self._calibrated_at = self.transmit_carrier.value
        self._on_calibration()

    def _filters_changed(self) -> None:
        if self.calibration_mode != facts.CALIBRATE_ON_REQUEST:
            self._calibrate()

    def _read_calibration_mode(self) -> str:
        held = self.calibration_mode == facts.CALIBRATE_ON_REQUEST
        return self.calibration_mode + f" {_CALIBRATION_PHASE}" * held

    def _write_calibration_mode(self, text: str) -> None:
        """Like the driver, it ignores what it does not know."""
        if text in _CALIBRATION_MODES:
            self.calibration_mode = text
        elif text.startswith(facts.CALIBRATE_NOW):
            self._calibrate()

    def _retune(self, text: str) -> None:
        self.transmit_carrier.write(text)
        distance = abs(self.transmit_carrier.value - self._last_retune_calibration)
        if self.calibration_mode == "auto" and distance > facts.CALIBRATION_REACH:
            self._last_retune_calibration = self.transmit_carrier.value
            self._calibrate()

    def _set_rate(self, text: str) -> None:
        self.sample_rate.write(text)
        self._filters_changed()  # even if the rate has not

    def _bandwidth(self, bandwidth: Number) -> dict[str, Attribute]:
        def write(text: str) -> None:
            before = bandwidth.value
            bandwidth.write(text)
            if bandwidth.value != before:
                self._filters_changed()

        return with_range("rf_bandwidth", bandwidth, shared=True, write=write)

    def _set_test_tone(self, text: str) -> None:
        mode, _frequency, _level, _mask = text.split()
        self.test_signals["bist_tone"].write(mode)

    def _rate_limits(self) -> Limits:
        return SLOWEST_WITHOUT_FIR // self._decimation, _FASTEST_RATE

    def _receive_gain_limits(self) -> Limits:
        return (-1, 73) if self.receive_carrier.value <= 1300e6 else (-3, 71)

    def _set_receive_gain(self, text: str) -> None:
        if self.gain_mode.value != "manual":
            raise refusal(_NOT_SUPPORTED)
        self.receive_gain.write(text)

    def _switch_filter(self, text: str) -> None:
        wanted = parse_switch(text)
        if (wanted and not self._firs[0].taps) or (
            not wanted and self.sample_rate.value < SLOWEST_WITHOUT_FIR
        ):
            raise refusal()
        if wanted != self._filter_on:
            self._filter_on = wanted
            self._filters_changed()

    def _load_filter(self, text: str) -> None:
        rows = re.findall(r"^(-?\d+)(?:,(-?\d+))?\s*$", text, re.MULTILINE)
        if not self._has_fir or len(rows) % 16 or not 16 <= len(rows) <= 128:
            raise refusal()
        self._firs = (
            _read_fir(text, r"TX \d GAIN (0|-6) INT", [first for first, _ in rows], 0),
            _read_fir(text, r"RX \d GAIN (6|0|-6|-12) DEC", [second or first for first, second in rows], -6),
        )

    def _describe_filter(self) -> str:
        transmit, receive = (f"{len(fir.taps)},{fir.factor}" for fir in self._firs)
        return f"FIR Rx: {receive} Tx: {transmit}"

    def _path_rates(self, stages: str) -> str:
        rate = int(self.sample_rate.value)
        filtered = rate * self._decimation
        rates = (32 * filtered, 4 * filtered, 4 * filtered, 2 * filtered, filtered, rate)
        return " ".join(f"{name}:{hz}" for name, hz in zip(["BBPLL", *stages.split()], rates, strict=True))


def _read_fir(text: str, heading: str, taps: list[str], unity_db: int) -> Fir:
    if not (match := re.search(rf"^{heading} ([124])\s*$", text, re.MULTILINE)):
        raise refusal()
    gain = 2 ** ((int(match[1]) - unity_db) / 6)
    return Fir(tuple(round(gain * ((int(tap) + 2**15) % 2**16 - 2**15)) for tap in taps), int(match[2]))


def _oscillator(
    channel: str, name: str, carrier: Number, off: Switch, retune: Callable[[str], None] | None = None
) -> IioChannel:
    attributes = {**with_range("frequency", carrier, write=retune), "powerdown": plain(off)}
    return IioChannel(channel, True, {**attributes, **inert.oscillator()}, name)
