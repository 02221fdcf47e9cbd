"""What the bench applies to a relay: injected states, and records as a stream."""
