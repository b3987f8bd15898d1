"""Which pairs make a batch, and in which order."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import (
    BatchSampler,
    DistributedSampler,
    RandomSampler,
    SequentialSampler,
)

from pyg_recdcl.errors import InputError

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


Order = Callable[[np.ndarray], np.ndarray]  # The position that comes at each step.

# Up to this many pairs, an epoch's order is torch's own, which is held in memory.
MAX_HELD_ORDER = 1 << 24
_POSITIONS_AT_ONCE = 1 << 14


class Shuffled(RandomSampler):
    """Draws one permutation an epoch and no other random number. Checkpoints rely on
    that, since the neighbours are drawn from the same generator."""

    def __iter__(self) -> Iterator[int]:
        size = self.num_samples
        return _share_of(range(size), size, _random_order(size, self.generator))


def _positions(sampler: Any) -> Iterator[int]:
    """A ``DistributedSampler`` would list all positions in every process, as Python's
    integers. Its share is worked out from its settings instead."""
    if type(sampler) is not DistributedSampler:
        return iter(sampler)
    size, order = len(sampler.dataset), None  # type: ignore[arg-type]
    if sampler.shuffle:
        generator = torch.Generator().manual_seed(sampler.seed + sampler.epoch)
        order = _random_order(size, generator)
    share = range(sampler.rank, sampler.total_size, sampler.num_replicas)
    return _share_of(share, size, order)


def _random_order(size: int, generator: torch.Generator | None) -> Order:
    if size > MAX_HELD_ORDER:
        return Permutation(size, int(torch.randint(1 << 62, (), generator=generator)))
    return torch.randperm(size, generator=generator, dtype=torch.int32).numpy().take


def _share_of(share: range, size: int, order: Order | None) -> Iterator[int]:
    """Some steps of an order of ``size`` positions, which starts again at its end."""
    for start in range(0, len(share), _POSITIONS_AT_ONCE):
        part = share[start : start + _POSITIONS_AT_ONCE]
        steps = np.arange(part.start, part.stop, part.step) % size
        yield from (steps if order is None else order(steps)).tolist()


class PairBatches(BatchSampler):
    """Batches of positions. A last batch of one joins the batch before it, since a
    single pair has neither batch statistics nor anything to be contrasted with."""

    def __len__(self) -> int:
        full, rest = divmod(len(self.sampler), self.batch_size)  # type: ignore[arg-type]
        return full + (not self.drop_last and rest > min(full, 1))

    def __iter__(self) -> Iterator[list[int]]:
        positions = _positions(self.sampler)
        batch = list(islice(positions, self.batch_size))
        while len(batch) == self.batch_size or (batch and not self.drop_last):
            following = list(islice(positions, self.batch_size))
            if len(following) == 1 and not self.drop_last:
                batch, following = batch + following, []
            yield batch
            batch = following


def shuffled_batches(
    pairs: Tensor, batch_size: int, generator: torch.Generator
) -> Sequence[Tensor]:
    """The pairs that a loader with this generator would batch, on their own device.
    Only their order is uploaded, once."""
    size = pairs.size(1)
    # A DataLoader first draws a seed for its workers.
    torch.empty((), dtype=torch.int64, device='cpu').random_(generator=generator)
    order = torch.from_numpy(_random_order(size, generator)(np.arange(size)))
    count = len(PairBatches(range(size), batch_size, drop_last=False))
    shuffled = pairs.index_select(1, order.to(pairs.device))
    starts = [number * batch_size for number in range(1, count)]
    return shuffled.tensor_split(starts, dim=1)[:count]


def pair_batches(
    num_pairs: int, batch_size: int, shuffle: bool, options: dict[str, Any]
) -> Any:
    """The batch sampler that a ``DataLoader``'s ``options`` ask for. Those that it
    stands for are removed from them."""
    sampler, batches = options.pop('sampler', None), options.pop('batch_sampler', None)
    drop_last = options.pop('drop_last', False)
    if batches is not None:
        if batch_size != 1 or shuffle or drop_last or sampler is not None:
            raise InputError(
                'batch_sampler decides the batches alone. Leave out batch_size, '
                'shuffle, sampler and drop_last.'
            )
        return batches
    if batch_size < 2:
        raise InputError(
            f'batch_size must be at least 2, not {batch_size}: the losses compare '
            'the pairs of a batch.'
        )
    if sampler is not None and shuffle:
        raise InputError('sampler decides the order of the pairs. Leave out shuffle.')
    if sampler is None and shuffle and num_pairs:
        sampler = Shuffled(range(num_pairs), generator=options.get('generator'))
    elif sampler is None:
        sampler = SequentialSampler(range(num_pairs))
    return PairBatches(sampler, batch_size, bool(drop_last))
