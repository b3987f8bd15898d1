"""Notes and progress. They are records of the logger ``pyg_recdcl``, at level INFO."""

import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from tqdm import tqdm

logger = logging.getLogger('pyg_recdcl')

_WARNING = 'Warning: '
_CONTROL = re.compile('[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]')
_SECONDS_BETWEEN_LINES = 10


class WarningNote(str):
    """A note that is logged as a warning, and so is shown even without verbose."""


def as_warning(text: str, when: bool = True) -> str:
    return WarningNote(f'{_WARNING}{text}') if when else text


def with_heading(heading: str, note: str) -> str:
    """Says what a note is about. A warning stays one."""
    text = f'{heading}: {note.removeprefix(_WARNING)}'
    return as_warning(text, when=isinstance(note, WarningNote))


def printable(text: str) -> str:
    """Escapes the characters that would steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def in_notebook() -> bool:
    return 'ipykernel' in sys.modules


def console() -> TextIO:
    # A notebook paints standard error red.
    return sys.stdout if in_notebook() else sys.stderr


class _ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tqdm.write(printable(record.getMessage()), file=console())  # Above any bar.


@contextmanager
def showing_messages(verbose: bool) -> Iterator[None]:
    """With ``verbose``, messages go to the console for a while. Without it, they go
    wherever the program's own logging configuration sends them."""
    before = logger.handlers, logger.level, logger.propagate
    others = [h for h in logger.handlers if not isinstance(h, _ConsoleHandler)]
    logger.handlers = [*others, _ConsoleHandler()] if verbose else others
    if verbose:
        logger.setLevel(logging.INFO)
        logger.propagate = False
    try:
        yield
    finally:
        logger.handlers, level, logger.propagate = before
        logger.setLevel(level)


def say(*lines: str, verbose: bool) -> None:
    """Logs some lines, and shows them if ``verbose`` or if they are warnings."""
    if lines:
        with showing_messages(verbose):
            for line in lines:
                is_warning = isinstance(line, WarningNote)
                logger.log(logging.WARNING if is_warning else logging.INFO, line)


class Countdown:
    """Says now and then how far a long piece of work has come, and the time left."""

    def __init__(self) -> None:
        self._started = self._said_at = time.monotonic()

    def tick(self, text: str, done: int, total: int) -> None:
        if (now := time.monotonic()) - self._said_at >= _SECONDS_BETWEEN_LINES:
            self._said_at = now
            left = (now - self._started) / done * max(total - done, 1)
            logger.info(f'{text}  [about {tqdm.format_interval(left)} left]')
