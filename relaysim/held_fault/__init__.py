"""--extend: finds the fault in a record's waveforms, and holds its steady cycle. No stage has a say in it."""
