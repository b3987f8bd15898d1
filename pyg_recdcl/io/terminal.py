import re
import sys

_CONTROL = re.compile('[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]')

WARNING = 'Warning: '  # A note that starts so is shown even without verbose.


def printable(text: str) -> str:
    """Escapes the characters that would steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def in_notebook() -> bool:
    return 'ipykernel' in sys.modules
