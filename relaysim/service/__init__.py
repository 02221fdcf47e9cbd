"""The relay in service: its signal, breaker, meter, recorder and stored state."""
