"""The Modbus protocol: frames, requests, and a master."""
