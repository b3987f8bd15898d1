"""A peer's end of the benchmark. It runs in the peer's environment, with NumPy alone.

The driver starts ``python -m SCRIPT FOLDER SETTINGS ROUNDS``. The worker trains for so
many rounds, writes its lists, and prints a line. For each line that it then reads, it
does the same again.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

# The driver takes out what a user has returned, so a list needs items to spare.
LIST_LENGTH = 50


class Log(NamedTuple):
    """The events that a peer may learn from, and the users who need a list."""

    user: np.ndarray
    item: np.ndarray
    time: np.ndarray
    tested_users: np.ndarray

    def weights(self, half_life: float | None) -> np.ndarray:
        """Each event's weight, which halves every ``half_life`` mean ages."""
        age = self.time.max() - self.time
        if half_life is None:
            return np.ones_like(age)
        return 0.5 ** (age / (half_life * age.mean()))


class Peer(Protocol):
    version: str

    def train(self, rounds: int) -> None:
        """Goes on training, for a few epochs or iterations a round."""

    def recommend(self) -> np.ndarray:
        """Each tested user's best new items, padded with -1."""


def work(build: Callable[..., Peer]) -> None:
    folder, settings, rounds = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
    replies, sys.stdout = sys.stdout, sys.stderr  # The libraries may print too.
    peer = build(Log(**np.load(folder / 'log.npz')), **json.loads(settings))
    while True:
        peer.train(rounds)
        np.save(folder / 'lists.npy', peer.recommend())
        reply = {'cpu_seconds': time.process_time(), 'version': peer.version}
        print(json.dumps(reply), file=replies, flush=True)
        if not sys.stdin.readline():
            return
