"""Streams, their clocks and their detectors, as a pure function of the journal: no I/O, and no clock of its own."""
