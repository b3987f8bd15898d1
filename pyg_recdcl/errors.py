"""The errors that this package raises on purpose."""

__all__ = [
    'DivergedError',
    'DownloadError',
    'InputError',
    'MissingExtraError',
    'RecDCLError',
    'UnsupportedError',
]


class RecDCLError(Exception):
    """Base class. The message names the cause, and how to fix it."""


class InputError(RecDCLError, ValueError):
    """A file, table, graph or setting cannot be used as it is."""


class UnknownIdError(InputError):
    """The model does not know a user or an item.

    Attributes:
        for_clients: The message for a server's clients, which names no other id.
    """

    for_clients = 'Unknown user or item.'


class DownloadError(RecDCLError, OSError):
    """A dataset could not be fetched."""


class UnsupportedError(RecDCLError, NotImplementedError):
    """The model cannot do what was asked of it."""


class MissingExtraError(RecDCLError, ImportError):
    """An optional dependency is not installed."""


class DivergedError(RecDCLError, FloatingPointError):
    """A loss or a score is not finite."""
