"""How programs reach a node: KISS, serial KISS and IP."""
