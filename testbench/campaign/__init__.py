"""Campaigns: seeded random events on a transformer, to count false and missed trips of 87T and 64REF."""
