"""The engines: the same plant and hosts, driven in one process or over a broker."""
