import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.distributed.data_parallel import mark_written, require_synchronized
from pyg_recdcl.distributed.replica import WatchedModule
from pyg_recdcl.ops.dense import widen
from pyg_recdcl.ops.loss_sums import summed_logsumexp


class SoftmaxLoss(WatchedModule):
    r"""The batch-wise loss of the tuned RecDCL. Each user picks their own item from
    among those of the batch, by the logits

    .. math::
        \cos(\mathbf{u}, \mathbf{v}_j) / T - q \log n_j

    A popular item is a negative in more batches. The second term makes up for that,
    with :math:`n_j` the number of times that the item has been in a batch so far. Calls
    count only in training mode and with gradients. Under ``DistributedDataParallel``,
    the processes add up their counts.

    Args:
        num_items: The number of items.
        temperature: :math:`T`. (default: 0.15)
        popularity_correction: :math:`q`. (default: 0.6)

    Shapes:
        - **input:** user and item embeddings :math:`(B, F)`, and the items' indices
          :math:`(B)`; or :math:`(G, B, F)` and :math:`(G, B)` for the mean over groups
    """

    row_buffers = counters = ('item_count',)
    item_count: Tensor

    def __init__(
        self,
        num_items: int,
        temperature: float = 0.15,
        popularity_correction: float = 0.6,
    ) -> None:
        super().__init__()
        self.temperature = temperature
        self.popularity_correction = popularity_correction
        self.register_buffer('item_count', torch.zeros(num_items, dtype=torch.long))

    def reset_parameters(self) -> None:
        self.item_count.zero_()

    def log_popularity(self) -> Tensor:
        r"""Each item's log count, less that of the rarest item that was seen, so that
        more epochs do not change it. An item that was never seen has 0 too."""
        count = self.item_count.float()
        least = count.masked_fill(count == 0, torch.inf).min()
        return (count / least).clamp(min=1).log()

    def forward(self, user_emb: Tensor, item_emb: Tensor, item_index: Tensor) -> Tensor:
        require_synchronized(self, (user_emb, item_emb))
        items = item_index.to(self.item_count.device).flatten().long()
        if self.training and torch.is_grad_enabled():
            self.item_count.index_add_(0, items, torch.ones_like(items))
            mark_written(self, 'item_count', items)
        # Half precision would blur logits that the temperature then magnifies.
        with torch.autocast(user_emb.device.type, enabled=False):
            user = F.normalize(widen(user_emb), dim=-1) / self.temperature
            item = F.normalize(widen(item_emb), dim=-1)
            count = self.item_count.index_select(0, items).clamp(min=1).to(item)
            offset = -self.popularity_correction * count.log().view(item_index.shape)
            own = (user * item).sum(-1) + offset
            shares = torch.full_like(offset, 1 / offset.numel())
            return summed_logsumexp(user, item, shares, offset) - own.mean()

    def extra_repr(self) -> str:
        return (
            f'temperature={self.temperature}, '
            f'popularity_correction={self.popularity_correction}'
        )


def unit_with(emb: Tensor, column: Tensor | float) -> Tensor:
    """Rows of unit length, with one more column. With ones for the users and offsets
    for the items, an inner product is the cosine plus the item's offset."""
    last = emb.new_zeros(emb.size(0)) + column
    return torch.cat([F.normalize(emb), last.to(emb.dtype).unsqueeze(1)], dim=1)
