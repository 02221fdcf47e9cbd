"""The drivers through which the bench reaches a relay, simulated or on Modbus."""
