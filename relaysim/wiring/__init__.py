"""Between a record's channels and the relay's inputs: which feeds which, and at what scale."""
