"""Emulated ADALM-PLUTOs that libiio's own clients connect to, joined by the channel model.

What is assumed about the libraries and the driver, and the source that each was read against:

- The commands and their replies; the channel mask comes once in each `READBUF`; `ZPRINT` may be refused.
  (libiio 0.24: `iiod-client.c`, `iiod/parser.y`, `iiod/ops.c`)
- A client skips blank lines before a number, so they can hold off its 5 s time-out. (libiio 0.24:
  `iiod-client.c`, `network.c`)
- Each buffer has its own connection, and a cancelled one closes without `CLOSE`; `ip:` alone searches the
  network. (libiio 0.24: `network.c`)
- A register is read by writing its address to `direct_reg_access`, then reading that. (libiio 0.24:
  `device.c`)
- The XML is validated against its own declarations. (libiio 0.24: `context.c`, `xml.c`)
- Without libiio, `import iio` raises `AttributeError`; other failures are `OSError`. (pylibiio 0.25:
  `iio.py`)
- `tx()` casts to 16 bits with no scaling or clipping, and fixes its length at the first call. (pyadi-iio
  0.0.21: `adi/rx_tx.py`)
- A receive gain is dropped unless the mode is manual; a rate loads the FIR, by way of 3 MS/s. (pyadi-iio
  0.0.21: `adi/ad936x.py`)
- Every failure to connect becomes "No device found"; a buffer must go before its context. (pyadi-iio
  0.0.21: `adi/context_manager.py`, `adi/compat.py`)
- Attributes are found by file name, and a refused one is only logged; the sink opens its buffer when
  constructed. (gr-iio 3.10.5.1: `device_source_impl.cc`, `device_sink_impl.cc`)
- Scaling by 2048 and 32768; the status register and its flags; the divider is set before the rate; no
  block powers an oscillator up. (gr-iio 3.10.5.1: `fmcomms2_source_impl.cc`, `fmcomms2_sink_impl.cc`)
- Blocks with one URI share a connection; a failed read of the status register aborts the program; a
  failed buffer ends the flowgraph. (gr-iio 3.10.5.1: `device_source_impl.cc`, `fmcomms2_sink_impl.cc`)
- When the driver calibrates, and that it wakes the oscillator to; `calib_mode`, `ensm_mode` and the test
  modes. (`ad9361.c` of Analog Devices' no-OS, and of a Pluto fork of their Linux kernel)
- With `File` they load the taps and leave the rate alone; with `Auto` they fail on firmware that refuses
  taps. (gr-iio 3.10.5.1: `fmcomms2_source_impl.cc`, `fmcomms2_sink_impl.cc`)
- The order of writes that sets a rate, and the form of `tx_path_rates`. (libad9361 0.2:
  `ad9361_baseband_auto_rate.c`)
"""
