"""Tables whose columns are shared out among processes.

Propagation treats each feature alone, so each process keeps some columns of every
table, and a step exchanges only the batch's rows. All processes take the same
batches and compute the same head, so the result is that of one process.
"""

import torch

from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.distributed.replica import WatchedModule


class Shardable(WatchedModule):
    """A module that also works with only this process's columns of its ``tables``."""

    tables: tuple[str, ...]

    def __init__(self, embedding_dim: int) -> None:
        super().__init__()
        self.embedding_dim = embedding_dim
        self.group = SINGLE_PROCESS

    def shard(self, group: ProcessGroup) -> None:
        # With SINGLE_PROCESS, this makes an ordinary module of a sharded one.
        for name in self.tables:
            table = getattr(self, name)
            whole = self.group.all_gather(table.data, self.embedding_dim)
            table.data = group.local_columns(whole).contiguous()
        self.group = group


def shard_model(model: torch.nn.Module, group: ProcessGroup) -> None:
    """Shards the tables of the modules that learn by gradients. A solver needs all
    columns at once."""
    for module in model.modules():
        if isinstance(module, Shardable) and any(
            parameter.requires_grad for parameter in module.parameters()
        ):
            module.shard(group)


def sharded_widths(model: torch.nn.Module) -> dict[str, int]:
    """The whole width of each sharded table, by its name in the ``state_dict``."""
    return {
        f'{prefix}.{name}': module.embedding_dim
        for prefix, module in model.named_modules()
        if isinstance(module, Shardable) and module.group.size > 1
        for name in module.tables
    }
