"""The signal on the air: pulses, superframes, the transmitter, the receiver and their clock."""
