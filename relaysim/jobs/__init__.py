"""Long runs: shared between processes, and resumed from a journal."""
