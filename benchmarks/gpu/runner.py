"""Runs the pieces of a part within its time, and keeps their records in one file."""

import json
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from multiprocessing.context import BaseContext
from pathlib import Path

from benchmarks.gpu.pieces import Job, Piece, Record, run_isolated

# The fields that a piece's line of output shows, where it has them.
_HEADLINE = (
    'gb_per_second', 'tflop_per_second', 'floor_ms', 'ms', 'times_the_floor',
    'speed_over_plain', 'recall', 'difference', 'test', 'epochs', 'cut_short', 'error',
)  # fmt: skip


@dataclass(frozen=True)
class Runner:
    """Runs parts on one device.

    Attributes:
        job: What all pieces are given.
        machine: The fields that every record has: the ``card``, the version of
            ``torch``, and the ``precision`` that ``'auto'`` stands for.
        context: How the pieces' processes are started.
        again: Whether to repeat the pieces that are done.
    """

    job: Job
    machine: Record
    context: BaseContext
    again: bool = False

    def run(self, pieces: Sequence[Piece], path: Path, seconds: float) -> list[str]:
        """Returns the status of each piece: done, failed, or waiting for a later
        call. Records of other pieces stay in the file."""
        deadline = time.monotonic() + seconds
        records = json.loads(path.read_text()) if path.exists() else {}
        statuses = {p.name: records.get(p.name, {}).get('status') for p in pieces}
        due = [p for p in pieces if self.again or statuses[p.name] != 'done']
        # A piece that fails slowly must not keep the others waiting in every call.
        due.sort(key=lambda piece: statuses[piece.name] == 'failed')
        for index, piece in enumerate(due):
            left = deadline - time.monotonic()
            if index and left < piece.seconds:
                statuses[piece.name] = 'waiting'
                continue
            limit = min(left, max(piece.seconds, left / (len(due) - index)))
            self._run_piece(piece, limit, records, path)
            statuses[piece.name] = records[piece.name]['status']
            print(_line(piece.name, records[piece.name]), flush=True)
        return list(statuses.values())

    def _run_piece(
        self, piece: Piece, limit: float, records: dict[str, Record], path: Path
    ) -> None:
        card, started = self.machine['card'], time.monotonic()
        earlier = {name: r for name, r in records.items() if r['card'] == card}
        record = records[piece.name] = {'status': 'unfinished', **self.machine}
        if piece.precision != 'auto':
            record['precision'] = piece.precision
        with tempfile.TemporaryDirectory() as scratch:
            job = replace(
                self.job,
                precision=record['precision'],
                seconds=limit,
                scratch=Path(scratch),
                earlier=earlier,
            )
            for fields in run_isolated(piece.work, job, self.context):
                record |= fields | {'seconds': round(time.monotonic() - started, 1)}
                _write(records, path)


def _write(records: dict[str, Record], path: Path) -> None:
    """Writes a record to a line. The file is whole even if the command is killed."""
    lines = (f' {json.dumps(name)}: {json.dumps(r)}' for name, r in records.items())
    partial = path.with_suffix('.partial')
    partial.write_text('{\n' + ',\n'.join(lines) + '\n}\n')
    partial.replace(path)


def _line(name: str, record: Record) -> str:
    shown = ', '.join(f'{key} {record[key]}' for key in _HEADLINE if key in record)
    return f'  {name:26}{record["status"]:7}{record["seconds"]:5.0f} s  {shown}'
