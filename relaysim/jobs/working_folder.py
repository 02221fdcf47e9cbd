"""The threads of a cluster's worker share one working folder, so runs from different folders take turns."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from relaysim.errors import RelaysimError

_queue = threading.Lock()  # held by the thread that waits for a change of folder, so that none passes it
_change = threading.Condition()
_users: list[str] = []


@contextmanager
def working_in(folder: str) -> Iterator[None]:
    with _queue, _change:
        _change.wait_for(lambda: not _users or folder in _users)
        try:
            os.chdir(folder)
        except OSError:
            raise RelaysimError(
                f"a worker cannot see {folder}; run from a folder that the whole cluster shares"
            ) from None
        _users.append(folder)
    try:
        yield
    finally:
        with _change:
            _users.pop()
            _change.notify_all()
