"""What keeps a biased differential element from tripping on inrush, over-excitation or a saturated CT."""
