"""Functions that follow other stages: 50BF, 86, 68 and 79."""
