"""The paper's network and the schemes it compares, slot by slot with no waveforms: `rodd simulate`."""
