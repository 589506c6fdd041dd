"""Self-organising TDMA with an ordinary modem, as a rival to RODD: a model of packets (docs/stdma.md)."""
