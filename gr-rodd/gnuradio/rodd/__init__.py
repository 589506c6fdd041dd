"""GNU Radio blocks for rapid on-off-division duplex."""
