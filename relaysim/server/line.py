"""Serves RTU on a serial port. The thread may be held up anywhere, and must not take that for a silent line."""

import threading
import time

from relaysim.modbus.rtu import RtuSession
from relaysim.server.ports import Port, SerialPort

_LOCK_PATIENCE = 0.005


def serve_line(port: Port, session: RtuSession, lock: threading.Lock, stopping: threading.Event) -> None:
    """`lock` is held while a relay is touched."""
    opening = None
    while not stopping.is_set():
        # An empty read proves silence only up to its start, and data may have come as late as its end.
        started = time.monotonic()
        data = port.read(session.wake_at - started)
        ended = time.monotonic()
        if opening != port.openings:
            opening = port.openings
            with lock:
                session.join(ended, midway=isinstance(port, SerialPort))
        if data:
            with lock:
                session.hear(data, ended)
        elif reply := session.speak(started):
            port.write(reply)
        # After a long wait for the lock, listen again first: the master may have given its request up.
        elif started >= session.wake_at and lock.acquire(timeout=_LOCK_PATIENCE):
            try:
                session.hear(b"", started)
            finally:
                lock.release()
    port.close()
