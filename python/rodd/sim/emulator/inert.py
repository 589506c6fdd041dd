"""Attributes that a real Pluto has, and that change nothing here. Other programs expect to find them."""

import errno

from rodd.sim.emulator.tree import Attribute, IioChannel, IioDevice, refusal

_SUPPLIES = {
    "voltage0": ("vccint", 1.0),
    "voltage1": ("vccaux", 1.8),
    "voltage2": ("vccbram", 1.0),
    "voltage3": ("vccpint", 1.0),
    "voltage4": ("vccpaux", 1.8),
    "voltage5": ("vccoddr", 1.35),
    "voltage6": ("vrefp", 1.25),
    "voltage7": ("vrefn", 0.0),
    "voltage8": ("", 0.8),
}


def stored(**values: object) -> dict[str, Attribute]:
    """Each reads back what was last written."""

    def attribute(name: str) -> Attribute:
        return Attribute(lambda: values[name], lambda text: values.update({name: text}))

    return {name: attribute(name) for name in values}


def fixed(**values: object) -> dict[str, Attribute]:
    return {name: Attribute(str(value).__str__) for name, value in values.items()}


def unreadable(*names: str, shared: bool = False) -> dict[str, Attribute]:
    def refuse(*_: str) -> None:
        raise refusal(errno.ENODEV)

    return dict.fromkeys(names, Attribute(refuse, refuse, shared))


def oscillator() -> dict[str, Attribute]:
    profile = "0 " + ",".join("0" * 16)
    return {
        **fixed(external=0),
        **stored(fastlock_load=0, fastlock_save=profile, fastlock_store=0),
        **unreadable("fastlock_recall"),
    }


def transceiver() -> dict[str, Attribute]:
    errors = f"lna_error:{' 0' * 4} mixer_error:{' 0' * 16} gain_step_calib_reg_val:{' 0' * 5}"
    return {
        **stored(rssi_gain_step_error=errors, trx_rate_governor="nominal", xo_correction=40_000_000),
        **fixed(
            dcxo_tune_coarse_available="[0 0 0]",
            dcxo_tune_fine_available="[0 0 0]",
            trx_rate_governor_available="nominal highest_osr",
            xo_correction_available="[39992000 1 40008000]",
        ),
        **unreadable("dcxo_tune_coarse", "dcxo_tune_fine", "gain_table_config", "multichip_sync"),
    }


def transceiver_debug() -> dict[str, Attribute]:
    names = "bist_timing_analysis calibration_switch_control digital_tune gpo_set initialize multichip_sync"
    return {
        **stored(**dict.fromkeys(names.split(), 0)),
        **fixed(direct_reg_access="0x0", gaininfo_rx1="71 76 0 0 0 0 0 0"),
        **unreadable("gaininfo_rx2"),
    }


def supply_monitor() -> IioDevice:
    millivolts = 3000 / 4096
    channels = [
        IioChannel(channel, False, fixed(raw=round(1000 * volts / millivolts), scale=millivolts), name)
        for channel, (name, volts) in _SUPPLIES.items()
    ]
    channels.append(IioChannel("temp0", False, fixed(offset=-2219, raw=2650, scale=123.040771484)))
    return IioDevice("iio:device1", "xadc", channels, stored(sampling_frequency=961538))
