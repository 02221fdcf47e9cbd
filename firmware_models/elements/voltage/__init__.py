"""What the voltages tell: 27, 59, 47, 78, 81 and 24."""
