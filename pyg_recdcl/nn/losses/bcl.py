import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.distributed.data_parallel import mark_written, require_synchronized
from pyg_recdcl.distributed.sharded import Shardable
from pyg_recdcl.ops.dense import Linear, widen


class BCLLoss(Shardable):
    r"""RecDCL's batch-wise loss. Each side of an interaction predicts the other's
    target, which mixes its embedding with the one it had when last seen:

    .. math::
        -\frac{1}{2} \big( \cos(h(\mathbf{u}), \mathbf{\hat{v}})
        + \cos(h(\mathbf{v}), \mathbf{\hat{u}}) \big), \qquad
        \mathbf{\hat{e}} = \tau \, \mathbf{e}_{\text{history}}
        + (1 - \tau) \, \mathbf{e}

    In training mode a call writes the batch's embeddings to the history. Under
    ``DistributedDataParallel``, the processes exchange the rows that they wrote.

    Args:
        embedding_dim: The size of an embedding.
        num_users: The number of users.
        num_items: The number of items.
        tau: The share of the history in a target. (default: 0.1)

    Shapes:
        - **input:** user and item embeddings :math:`(B, F)`, and their indices
          :math:`(B)`; or :math:`(G, B, F)` and :math:`(G, B)` for the mean over groups
          that follow one another
    """

    tables = row_buffers = ('user_history', 'item_history')
    user_history: Tensor
    item_history: Tensor

    def __init__(
        self, embedding_dim: int, num_users: int, num_items: int, tau: float = 0.1
    ) -> None:
        super().__init__(embedding_dim)
        self.tau = tau
        self.predictor = Linear(embedding_dim, embedding_dim)
        self.register_buffer('user_history', torch.empty(num_users, embedding_dim))
        self.register_buffer('item_history', torch.empty(num_items, embedding_dim))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        self.predictor.reset_parameters()
        for history in (self.user_history, self.item_history):
            history.normal_()

    def forward(
        self, user_emb: Tensor, item_emb: Tensor, user_index: Tensor, item_index: Tensor
    ) -> Tensor:
        require_synchronized(self, (user_emb, item_emb))
        user_emb, item_emb = user_emb.flatten(0, -2), item_emb.flatten(0, -2)
        with torch.no_grad():
            item_target = self._target('item_history', item_emb, item_index)
            user_target = self._target('user_history', user_emb, user_index)
            target = F.normalize(torch.cat([item_target, user_target]))
        prediction = widen(self.predictor(torch.cat([user_emb, item_emb])))
        length = torch.linalg.vector_norm(prediction, dim=1).clamp(min=1e-8)
        return -((prediction * target).sum(1) / length).mean()

    def _target(self, name: str, emb: Tensor, index: Tensor) -> Tensor:
        history = getattr(self, name)
        emb = self.group.local_columns(emb).to(history.dtype)
        index = index.to(history.device)
        rows, target = index.flatten().long(), emb
        if self.tau:
            earlier = history.index_select(0, rows)
            if self.training and index.dim() == 2:
                place, was_seen = _last_in_earlier_group(index)
                earlier = torch.where(was_seen.unsqueeze(1), emb[place], earlier)
            target = emb.lerp(earlier, self.tau)
        if self.training:
            # Threads would race to write a node that comes twice with other values.
            history.index_copy_(0, rows, emb.index_select(0, _last_places(rows)))
            mark_written(self, name, rows)
        return self.group.all_gather(target, self.embedding_dim)

    def extra_repr(self) -> str:
        return f'tau={self.tau}'


def _last_places(index: Tensor) -> Tensor:
    """For each place, the last one that has the same node."""
    ordered, order = index.sort(stable=True)
    return order[torch.searchsorted(ordered, index.contiguous(), right=True) - 1]


def _last_in_earlier_group(index: Tensor) -> tuple[Tensor, Tensor]:
    """For each place of ``[G, B]`` indices, where an earlier group last had the same
    node, and whether one did. That group would have written the node's history."""
    groups = torch.arange(len(index), device=index.device).unsqueeze(1)
    keys = (index.long() * len(index) + groups).flatten()
    ordered, order = keys.sort(stable=True)
    before = torch.searchsorted(ordered, keys) - 1
    place = order[before.clamp(min=0)]
    return place, (before >= 0) & (index.flatten()[place] == index.flatten())
