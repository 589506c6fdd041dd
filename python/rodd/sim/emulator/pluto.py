"""One emulated Pluto: the transceiver and the two streaming cores, over a radio of the channel model."""

import errno
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd.radio.pluto import facts
from rodd.sim.channel.filters import usual_filters
from rodd.sim.channel.hardware import Hardware
from rodd.sim.emulator import inert
from rodd.sim.emulator.buffers import ReceiveBuffer, TransmitBuffer
from rodd.sim.emulator.core import Core
from rodd.sim.emulator.emissions import Emission, Emissions
from rodd.sim.emulator.settings import plain
from rodd.sim.emulator.tones import Tones
from rodd.sim.emulator.transceiver import Transceiver
from rodd.sim.emulator.tree import Attribute, IioChannel, IioDevice, context_xml, refusal

_TEST_TONE = 1 / 8  # cycles a sample
# The image and the offset that are left without calibration or tracking. A guess: no figure was found.
_UNCORRECTED = np.float32(10 ** (-25 / 20))


class EmulatedPluto:
    """`number` makes its serial number, by which programs tell it from every other radio."""

    def __init__(self, number: int, hardware: Hardware, outputs: int = 1, has_fir: bool = True) -> None:
        self.hardware = hardware
        self._ideal = hardware.filters is usual_filters(True)
        self.receiver = Core(ReceiveBuffer, facts.OVERFLOW)
        self.transmitter = Core(TransmitBuffer, facts.UNDERRUN)
        self.transceiver = Transceiver(outputs, self._note_calibration, has_fir)
        self._tones = Tones()
        self._divider = 1
        self._idle_rate = hardware.sample_rate
        self._sent_samples = False  # from the buffer that is open
        self._stepping = self._calibration_due = self._calibrating = False
        self._last_sent: NDArray[np.complex64] = np.zeros(0, np.complex64)
        self._last_received: NDArray[np.complex64] = self._last_sent
        self.emissions = Emissions(self._steady_emissions())

        receive = self._stream_channels(self.receiver, "le:S12/16>>0")
        transmit = self._stream_channels(self.transmitter, "le:S16/16>>0") + self._tones.channels(
            self._rate_attribute()
        )
        phy = self.transceiver.device()
        phy.debug_attributes["emissions"] = Attribute(lambda: self.emissions)
        buffer = inert.fixed(data_available=0, length_align_bytes=8, watermark=2048)
        receiver_debug = {**self.receiver.registers(), **inert.fixed(pseudorandom_err_check="Out of Sync")}
        self.devices = [
            phy,
            inert.supply_monitor(),
            IioDevice("iio:device2", facts.TRANSMITTER, transmit, {}, self.transmitter.registers(), buffer),
            IioDevice("iio:device3", facts.RECEIVER, receive, {}, receiver_debug, buffer),
        ]
        identity = {
            "hw_model": facts.EMULATED_MODEL,
            "hw_serial": f"emulated-{number}",
            "fw_version": "emulated",
        }
        identity |= {"ad9361-phy,model": "ad9363a", "ad9361-phy,xo_correction": "40000000"}
        self.xml = context_xml(facts.EMULATED_MODEL, identity, self.devices)

    @property
    def streaming(self) -> bool:
        # gr-iio opens its transmit buffer long before it sets the rate or sends anything.
        sending = self.transmitter.buffer is not None and self.transmitter.buffer.started
        return sending or self.receiver.buffer is not None

    def device(self, name: str) -> IioDevice:
        for device in self.devices:
            if name in (device.id, device.name):
                return device
        raise refusal(errno.ENODEV)

    def core(self, name: str) -> Core[ReceiveBuffer] | Core[TransmitBuffer]:
        device = self.device(name)
        if device.name not in (facts.RECEIVER, facts.TRANSMITTER):
            raise refusal()
        return self.receiver if device.name == facts.RECEIVER else self.transmitter

    def write(self, device: str, path: list[str], text: str) -> None:
        # Before as well as after, so that nothing is missed, however short.
        self.emissions.note_steady(self._steady_emissions())
        self.device(device).find(path).write(text)
        self.emissions.note_steady(self._steady_emissions())

    def note_idle(self) -> None:
        """The clock has stopped."""
        self._stepping = self._calibration_due = False
        self.hardware.settle()

    def apply_settings(self) -> None:
        """Hand the client's settings to the channel model, between two of its steps."""
        chip, hardware = self.transceiver, self.hardware
        self._stepping = True
        # A radio that nobody uses is not worth simulating at its power-on rate of 30.72 MS/s.
        hardware.sample_rate = self._stream_rate() if self.streaming else self._idle_rate
        if not self._ideal:
            hardware.filters = chip.filters(self._stream_rate())
        hardware.transmit_carrier = chip.transmit_carrier.value
        hardware.receive_carrier = chip.receive_carrier.value
        # The tone lasts one step, at full drive whatever the gain, and wakes a sleeping oscillator.
        self._calibrating, self._calibration_due = self._calibration_due, False
        transmit_db = (0 if self._calibrating else chip.transmit_gains[0].value) - facts.DEFAULT_TRANSMIT_GAIN
        receive_db = chip.receive_gain.value - facts.DEFAULT_RECEIVE_GAIN
        hardware.transmit_gain = 10 ** (transmit_db / 20) if self._radiating or self._calibrating else 0.0
        hardware.receive_gain = 0.0 if chip.receive_off.value or not chip.running else 10 ** (receive_db / 20)
        # A scenario's underruns and overflows raise the flags too.
        if self.hardware.silence_owed:
            self.transmitter.note(lost=True)
        if self.hardware.loss_owed:
            self.receiver.note(lost=True)

    async def transmit(self, count: int, patience: float) -> NDArray[np.complex64]:
        chip = self.transceiver
        self._last_sent = samples = await self._from_fpga(count, patience)
        self.emissions.note_steady(self._steady_emissions())
        if self._calibrating or self._testing:
            return np.exp(2j * np.pi * _TEST_TONE * np.arange(count)).astype(np.complex64)
        if chip.loopback.value == "2":
            samples = np.resize(self._last_received, count)
        return samples if chip.calibrated else samples + _UNCORRECTED * (samples.conj() + 1)

    async def _from_fpga(self, count: int, patience: float) -> NDArray[np.complex64]:
        buffer = self.transmitter.buffer
        if buffer is None:
            self._sent_samples = False
            return self._tones.generate(count, self.hardware.sample_rate)
        is_sample = self.transmitter.framing(count)
        words: NDArray[np.int16] = np.zeros((count if is_sample is None else len(is_sample), 2), np.int16)
        if count:
            self.transmitter.note(lost=not await buffer.drain(words, patience))
        words = words if is_sample is None else words[is_sample]
        self._sent_samples = self._sent_samples or bool(words.any())
        top_bits = (words & np.int16(-16)).astype(np.float32)
        return self.transmitter.balanced(
            (top_bits / np.float32(facts.TRANSMIT_SCALE)).view(np.complex64).ravel()
        )

    async def receive(self, samples: NDArray[np.complex64], patience: float) -> None:
        self._last_received = samples
        buffer = self.receiver.buffer
        if buffer is None or not len(samples):
            return
        samples = self.receiver.balanced(self._through_receiver(samples))
        parts = samples.view(np.float32)
        if self.transceiver.gain_mode.value != "manual":
            self.transceiver.control_gain(float(np.abs(parts).max()))
        scale = facts.RECEIVE_SCALE
        words = (
            np.minimum(np.maximum(np.rint(parts * scale), -scale), scale - 1).astype(np.int16).reshape(-1, 2)
        )
        self.receiver.note(lost=not await buffer.fill(self.receiver.stamped(words), patience))

    def _through_receiver(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        chip = self.transceiver
        if chip.loopback.value == "1":
            return np.resize(self._last_sent, len(samples))
        quadrature, *offsets = (switch.value for switch in chip.tracking.values())
        if not quadrature:
            samples = samples + _UNCORRECTED * samples.conj()
        return samples if all(offsets) else samples + _UNCORRECTED

    @property
    def _radiating(self) -> bool:
        return self.transceiver.running and not self.transceiver.transmit_off.value

    @property
    def _testing(self) -> bool:
        return any(signal.value == "1" for signal in self.transceiver.test_signals.values())

    def _note_calibration(self) -> None:
        self.emissions.note_burst(Emission("calibration", self.transceiver.transmit_carrier.value))
        # With the clock stopped nobody could hear it, and later is the wrong time.
        self._calibration_due = self._stepping

    def _steady_emissions(self) -> set[Emission]:
        chip, buffered = self.transceiver, self.transmitter.buffer is not None
        first, *others = (gain.value > facts.QUIETEST_TRANSMIT_GAIN for gain in chip.transmit_gains)
        kinds = {
            "samples": buffered and self._sent_samples,
            "tone": self._testing or (self._tones.sounding and not buffered),
            "loopback": chip.loopback.value == "2",
            "leakage": first,
            "second-output": any(others),
        }
        return {
            Emission(kind, chip.transmit_carrier.value) for kind in kinds if kinds[kind] and self._radiating
        }

    def _rate_attribute(self) -> Attribute:
        return Attribute(lambda: int(self._stream_rate()), self._set_divider, shared=True)

    def _stream_channels(self, core: Core[Any], sample_format: str) -> list[IioChannel]:
        output = core is self.transmitter
        attributes = {
            **inert.stored(calibphase="0.000000"),
            **({} if output else inert.stored(calibbias=0) | inert.unreadable("samples_pps", shared=True)),
            "sampling_frequency": self._rate_attribute(),
            "sampling_frequency_available": Attribute(
                lambda: " ".join(map(str, self._dividers())), shared=True
            ),
        }
        return [
            IioChannel(
                f"voltage{part}", output, {**attributes, "calibscale": plain(scale)}, "", sample_format
            )
            for part, scale in enumerate(core.scales)
        ]

    def _stream_rate(self) -> float:
        return self.transceiver.sample_rate.value / self._divider

    def _dividers(self) -> dict[int, int]:
        rate = int(self.transceiver.sample_rate.value)
        return {rate: 1, rate // facts.FPGA_DIVIDER: facts.FPGA_DIVIDER}

    def _set_divider(self, text: str) -> None:
        if int(text) not in self._dividers():
            raise refusal()
        self._divider = self._dividers()[int(text)]
