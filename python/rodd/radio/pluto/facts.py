"""What the driver and the emulator must agree on about an ADALM-PLUTO."""

PHY = "ad9361-phy"
RECEIVER = "cf-ad9361-lpc"
TRANSMITTER = "cf-ad9361-dds-core-lpc"
EMULATED_MODEL = "Emulated PlutoSDR (gr-rodd)"

# Both converters have 12 bits. Received words hold them at the bottom, transmitted words at the top.
RECEIVE_SCALE = 2048
TRANSMIT_SCALE = 32768
FPGA_DIVIDER = 8
KERNEL_BUFFERS = 4
MOST_KERNEL_BUFFERS = 64

# In this `calib_mode` the driver never calibrates the transmitter, and so never sends a tone, unasked.
CALIBRATE_ON_REQUEST = "manual_tx_quad"
CALIBRATE_NOW = "tx_quad"
CALIBRATION_REACH = 100e6  # Hz; by itself the driver calibrates again after a longer retune
TRACKING_SWITCHES = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")

# Each streaming device has this register. A flag stays up until it is written back.
STATUS_REGISTER = 0x80000088
UNDERRUN = 1
OVERFLOW = 4
# Bit 0 of this one is the FPGA's divider. With the others set, some firmware puts timestamps in the stream.
CONTROL_REGISTER = 0x800000BC
TRANSFER_SECONDS = 0.0026  # what moving one block over USB costs, however short it is

QUIETEST_TRANSMIT_GAIN = -89.75  # dB
TRANSMIT_GAIN_STEP = 0.25
# The defaults of `rodd node`, at which the emulator gives a scenario's SNRs.
DEFAULT_TRANSMIT_GAIN = -30.0
DEFAULT_RECEIVE_GAIN = 40.0
