"""Motors and generators: 37, 48, 51LR, 66, 32 and 40."""
