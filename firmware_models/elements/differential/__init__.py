"""Unit protection: 87T, 87M, 87G, 87B and 64REF."""
