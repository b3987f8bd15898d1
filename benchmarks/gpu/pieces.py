"""A piece of work, and the process of its own that it runs in."""

import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from multiprocessing.context import BaseContext
from pathlib import Path
from typing import Any

Record = dict[str, Any]

_EXIT_SECONDS = 3
_TRACEBACK_LINES = 40


@dataclass(frozen=True)
class Job:
    """What a piece is given.

    Attributes:
        data: The folder with ``beauty`` and ``yelp2018``.
        device: Where to compute.
        smoke: Whether to take the smallest sizes, which only show that the code runs.
        precision: The piece's precision, with ``'auto'`` resolved.
        seconds: The time after which the piece is killed.
        scratch: An empty folder, which is removed however the piece ends.
        earlier: The part's records so far from the same card, by name.
    """

    data: Path
    device: str
    smoke: bool
    precision: str = 'fp32'
    seconds: float = 120
    scratch: Path = Path()
    earlier: dict[str, Record] = field(default_factory=dict)


@dataclass(frozen=True)
class Piece:
    """The work behind one record.

    Attributes:
        name: The record's name within its part.
        work: Yields fields of the record. Those that it has yielded outlast a crash.
        precision: ``'auto'`` stands for what the trainer would choose on the device.
        seconds: The piece is left for a later call once the part has less time left.
    """

    name: str
    work: Callable[[Job], Iterator[Record]]
    precision: str = 'fp32'
    seconds: float = 60


def run_isolated(
    work: Callable[[Job], Iterator[Record]], job: Job, context: BaseContext
) -> Iterator[Record]:
    """Passes on the fields that the work yields. The last ones hold its ``status``."""
    deadline = time.monotonic() + job.seconds
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_fields, args=(work, job, sender))
    process.start()
    sender.close()
    try:
        while receiver.poll(max(deadline - time.monotonic(), 0)):
            fields = receiver.recv()
            yield fields
            if 'status' in fields:
                process.join(_EXIT_SECONDS)
                return
        error = f'The piece was killed at its limit of {job.seconds:.0f} s.'
    except EOFError:
        process.join(_EXIT_SECONDS)
        error = f'The process died with the exit code {process.exitcode}.'
    finally:
        process.kill()
        process.join(_EXIT_SECONDS)
        receiver.close()
    yield {'status': 'failed', 'error': error}


def _send_fields(
    work: Callable[[Job], Iterator[Record]], job: Job, sender: Connection
) -> None:
    try:
        for fields in work(job):
            sender.send(fields)
    except (Exception, SystemExit) as error:
        sender.send(
            {
                'status': 'failed',
                'error': f'{type(error).__name__}: {error}'[:500],
                'traceback': traceback.format_exc().splitlines()[-_TRACEBACK_LINES:],
            }
        )
    else:
        sender.send({'status': 'done'})
