"""The processes that share one model's tables.

Propagation treats each feature alone, so each process keeps some columns of every
table, and a step exchanges only the batch's rows. All processes take the same
batches and compute the same head, so the result is that of one process.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Team:
    """This process's place among those of the default process group. A team of one
    does nothing in any of its methods."""

    rank: int = 0
    size: int = 1

    def share(self, count: int, rank: int | None = None) -> slice:
        """The part of ``count`` columns, or of anything else, that a process has."""
        rank = self.rank if rank is None else rank
        return slice(count * rank // self.size, count * (rank + 1) // self.size)

    def width(self, count: int, rank: int | None = None) -> int:
        return len(range(count)[self.share(count, rank)])

    def take(self, whole: Tensor) -> Tensor:
        return whole[:, self.share(whole.size(1))] if self.size > 1 else whole

    def gather(self, part: Tensor, count: int) -> Tensor:
        """All ``count`` columns, on every process."""
        return _Gather.apply(part, self, count) if self.size > 1 else part

    def fill_normal(self, part: Tensor, count: int, std: float) -> None:
        """Draws what one process would, without holding all columns at once."""
        if self.size == 1 or part.is_meta:
            part.normal_(std=std)
            return
        for rows in part.split(_ROWS_AT_ONCE):
            rows.copy_(self.take(rows.new_empty(len(rows), count).normal_(std=std)))

    def add_up(self, values: Tensor) -> Tensor:
        if self.size > 1:
            dist.all_reduce(values)
        return values

    def agree(self, choice: int) -> int:
        """The highest choice of any process: clocks and signals differ among them."""
        if self.size == 1:
            return choice
        choices = torch.tensor(int(choice))
        dist.all_reduce(choices, dist.ReduceOp.MAX)
        return int(choices)


SOLO = Team()
_current: ContextVar[Team] = ContextVar('team', default=SOLO)


def current_team() -> Team:
    return _current.get()


@contextmanager
def acting_as(team: Team) -> Iterator[None]:
    """Tables that are made within this context are shared among ``team``."""
    token = _current.set(team)
    try:
        yield
    finally:
        _current.reset(token)


class Sharded(torch.nn.Module):
    """A module whose ``shared_tables`` hold this process's columns."""

    shared_tables: tuple[str, ...]

    def __init__(self, embedding_dim: int) -> None:
        super().__init__()
        self.embedding_dim = embedding_dim
        self.team = current_team()

    def new_table(self, num_rows: int) -> Tensor:
        return torch.empty(num_rows, self.team.width(self.embedding_dim))

    def make_whole(self) -> None:
        # With all columns on every process, this is an ordinary module.
        for name in self.shared_tables:
            table = getattr(self, name)
            table.data = self.team.gather(table.data, self.embedding_dim)
        self.team = SOLO


def shared_widths(model: torch.nn.Module) -> dict[str, int]:
    """The whole width of each shared table, by its name in the ``state_dict``."""
    return {
        f'{prefix}.{name}': module.embedding_dim
        for prefix, module in model.named_modules()
        if isinstance(module, Sharded) and module.team.size > 1
        for name in module.shared_tables
    }


class _Gather(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, part: Tensor, team: Team, count: int) -> Tensor:
        ctx.team = team
        whole = part.new_empty(len(part), count)
        for rank in range(team.size):  # Unlike all_gather, it allows uneven shares.
            piece = part.contiguous()
            if rank != team.rank:
                piece = part.new_empty(len(part), team.width(count, rank))
            dist.broadcast(piece, rank)
            whole[:, team.share(count, rank)] = piece
        return whole

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        # Every process has the whole gradient already.
        return ctx.team.take(grad).contiguous(), None, None
