"""A crowd from one Pluto: simulated radios are rendered to a file, and played to a real node."""
