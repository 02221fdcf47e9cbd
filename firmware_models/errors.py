"""The base of every error that the user can cure."""


class RelaysimError(Exception):
    """Bad input. The message names the place and the cure."""


class BadValueError(RelaysimError, ValueError):
    """One wrong value. `key` names the setting when the code that raises the error knows it."""

    def __init__(self, message: str, key: str | None = None, *inner: str) -> None:
        """If `key` is that of a table, `inner` leads on to the setting."""
        super().__init__(message)
        self.key, self.inner = key, inner


class NotConfiguredError(BadValueError):
    """A stage relies on a CT, VT or rating that the settings do not give."""
