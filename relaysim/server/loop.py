"""The loop that paces the relays by the clock and serves their sockets. Serial ports have a thread each."""

import contextlib
import selectors
import socket
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from relaysim.errors import RelaysimError
from relaysim.modbus.framing import Session
from relaysim.modbus.rtu import RtuSession
from relaysim.server.line import serve_line
from relaysim.server.ports import Port
from relaysim.service.unit import Unit

MOST_CONNECTIONS = 32
"""A further one replaces the connection that has been silent for longest."""
LATE = 0.1
"""Seconds behind the clock that count as an overrun."""
_TICK = 0.003
_READ_SIZE = 512  # bounds the work done for one master before the others have their turn
_LARGEST_BACKLOG = 65_536


@dataclass
class _Connection:
    session: Session
    heard_at: float
    read_size: int
    unsent: bytes = b""


def parse_endpoint(text: str) -> tuple[str, int]:
    """HOST:PORT, or just PORT on this machine's loopback."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 65536):
        raise RelaysimError(f'"{text}" should be HOST:PORT, such as 127.0.0.1:5020')
    return host.strip("[]") or "127.0.0.1", int(port)


class Server:
    def __init__(self, units: Sequence[Unit]) -> None:
        self._units = [unit for unit in units if unit.signal]
        self.lock = threading.Lock()
        """Held while a relay is touched."""
        self.stopping = threading.Event()
        self.each_tick: list[Callable[[], None]] = []
        self._selector = selectors.DefaultSelector()
        self._connections: dict[socket.socket, _Connection] = {}
        self._threads: list[threading.Thread] = []
        self._late: set[Unit] = set()

    def listen(
        self, endpoint: str, new_session: Callable[[], Session], read_size: int = _READ_SIZE
    ) -> tuple[str, int]:
        host, port = parse_endpoint(endpoint)
        try:
            listener = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except (OSError, TypeError) as error:
            raise RelaysimError(f"cannot listen on {endpoint}: {error}; choose another, or port 0") from None
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ, (new_session, read_size))
        return listener.getsockname()[:2]  # type: ignore[no-any-return]

    def attach(self, port: Port, session: Session) -> None:
        def serve() -> None:
            while not self.stopping.is_set():
                if data := port.read():
                    with self.lock:
                        session.receive(data)
            port.close()

        self._threads.append(threading.Thread(target=serve, daemon=True))

    def attach_line(self, port: Port, session: RtuSession) -> None:
        arguments = (port, session, self.lock, self.stopping)
        self._threads.append(threading.Thread(target=serve_line, args=arguments, daemon=True))

    def run(self, duration: float) -> None:
        for thread in self._threads:
            thread.start()
        started, wait = time.monotonic(), 0.0
        try:
            while not self.stopping.is_set() and time.monotonic() < started + duration:
                next_tick = time.monotonic() + _TICK
                for unit in self._units:
                    with self.lock:
                        self._advance(unit, time.monotonic() - started)
                    if len(self._units) > 1:
                        self._serve_sockets(0)
                with self.lock:
                    for job in self.each_tick:
                        job()
                wait = 0.0 if self._late else max(next_tick - time.monotonic(), 0.0)
                self._serve_sockets(wait)
                while not self._late and (wait := next_tick - time.monotonic()) > 0:
                    self._serve_sockets(wait)
        finally:
            self.stopping.set()
            for thread in self._threads:
                thread.join(2)
            for key in list(self._selector.get_map().values()):
                key.fileobj.close()  # type: ignore[union-attr]

    def _advance(self, unit: Unit, elapsed: float) -> None:
        """A unit that has fallen behind catches up block by block, with the masters served in between."""
        behind = elapsed - unit.time
        if behind > LATE and unit not in self._late:
            unit.overruns += 1
            self._late.add(unit)
        elif behind < LATE / 2:
            self._late.discard(unit)
        if (due := int(elapsed * unit.sample_rate)) > unit.samples:
            unit.advance(due)

    def _serve_sockets(self, wait: float) -> None:
        if not self._selector.get_map():
            time.sleep(wait)  # Windows cannot select on nothing
            return
        for key, events in self._selector.select(wait):
            peer: socket.socket = key.fileobj  # type: ignore[assignment]
            if key.data:
                self._accept(peer, *key.data)
            elif peer in self._connections:
                self._serve(peer, bool(events & selectors.EVENT_READ))
        now = time.monotonic()
        for peer in [peer for peer, one in self._connections.items() if one.session.wake_at <= now]:
            self._serve(peer, readable=True)

    def _serve(self, peer: socket.socket, readable: bool) -> None:
        try:
            self._exchange(peer, self._connections[peer], readable)
        except OSError:
            self._drop(peer)

    def _accept(self, listener: socket.socket, new_session: Callable[[], Session], read_size: int) -> None:
        with contextlib.suppress(OSError):
            peer, _ = listener.accept()
            peer.setblocking(False)
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if len(self._connections) >= MOST_CONNECTIONS:
                self._drop(min(self._connections, key=lambda other: self._connections[other].heard_at))
            # Until it speaks, a new connection ranks behind every master that polled in the last minute.
            self._connections[peer] = _Connection(new_session(), time.monotonic() - 60, read_size)
            self._selector.register(peer, selectors.EVENT_READ)

    def _exchange(self, peer: socket.socket, connection: _Connection, readable: bool) -> None:
        was_waiting = bool(connection.unsent)
        if readable:
            data = b""
            with contextlib.suppress(BlockingIOError):
                if not (data := peer.recv(connection.read_size)):
                    raise ConnectionError
                connection.heard_at = time.monotonic()
            with self.lock:
                connection.unsent += connection.session.receive(data)
        with contextlib.suppress(BlockingIOError):
            if connection.unsent:
                connection.unsent = connection.unsent[peer.send(connection.unsent) :]
        if len(connection.unsent) > _LARGEST_BACKLOG:
            raise ConnectionError
        if was_waiting != bool(connection.unsent):
            self._selector.modify(
                peer, selectors.EVENT_READ | selectors.EVENT_WRITE * bool(connection.unsent)
            )

    def _drop(self, peer: socket.socket) -> None:
        self._selector.unregister(peer)
        del self._connections[peer]
        peer.close()
