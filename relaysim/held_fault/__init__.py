"""Finds the fault in a record's waveforms, and holds its steady cycle for --extend. No stage has a say in it."""
