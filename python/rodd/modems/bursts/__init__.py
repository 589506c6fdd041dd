"""RODD's rivals, ALOHA and TDMA: the same messages in the same frames, sent as bursts (docs/access.md)."""
