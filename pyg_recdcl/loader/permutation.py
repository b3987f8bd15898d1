"""A random order of any length, of which any part is computed on its own."""

import numpy as np

_ROUNDS = 6


class Permutation:
    """A Feistel network shuffles all numbers of some width in bits. A result that is
    too large is shuffled again until it fits, which keeps the mapping one-to-one.

    Args:
        size: The numbers from 0 to ``size - 1`` are permuted.
        seed: Chooses the permutation.
    """

    def __init__(self, size: int, seed: int) -> None:
        self.size = size
        self._half_bits = np.uint64(((size - 1).bit_length() + 1) // 2 or 1)
        self._keys = np.random.SeedSequence(seed % 2**64).generate_state(
            _ROUNDS, np.uint64
        )

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        """The numbers at these positions of the order."""
        values = self._shuffle(positions.astype(np.uint64))
        outside = np.flatnonzero(values >= self.size)
        while len(outside):
            values[outside] = self._shuffle(values[outside])
            outside = outside[values[outside] >= self.size]
        return values.astype(np.int64)

    def _shuffle(self, values: np.ndarray) -> np.ndarray:
        bits = self._half_bits
        left, right = np.divmod(values, np.uint64(1) << bits)
        for key in self._keys:
            left, right = right, left ^ (_hash(right + key) >> (np.uint64(64) - bits))
        return left << bits | right


def _hash(values: np.ndarray) -> np.ndarray:
    """SplitMix64's mixing, whose high bits depend on all bits of the input."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
