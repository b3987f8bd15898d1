"""RecDCL's training head: the projector, and the weighted sum of the three losses."""

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.distributed.data_parallel import is_replicated, require_synchronized
from pyg_recdcl.distributed.replica import WatchedModule
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.losses.bcl import BCLLoss
from pyg_recdcl.nn.losses.uibt import UIBTLoss
from pyg_recdcl.nn.losses.uuii import UUIILoss
from pyg_recdcl.ops.dense import Linear


class RecDCLLoss(WatchedModule):
    r"""The training head of `"RecDCL: Dual Contrastive Learning for Recommendation"
    <https://arxiv.org/abs/2401.15635>`_, for the output of any encoder:

    .. math::
        \mathcal{L} = \mathcal{L}_{\text{UIBT}} + \alpha \mathcal{L}_{\text{UUII}}
        + \beta \mathcal{L}_{\text{BCL}}

    It needs no negative samples. It has parameters, so give them to the optimiser
    with the encoder's, and under ``DistributedDataParallel`` call it within the
    wrapped module. A term whose weight is 0 is neither built nor computed. The
    defaults are the paper's for Beauty.

    Args:
        embedding_dim: The size of an embedding.
        num_users: The number of users.
        num_items: The number of items.
        gamma: The weight of redundancy in :class:`UIBTLoss`. (default: 0.01)
        alpha: The weight of :class:`UUIILoss`. (default: 0.2)
        beta: The weight of :class:`BCLLoss`. (default: 5)
        tau: The share of the history in BCL's targets. (default: 0.1)
        uibt_weight: The weight of :class:`UIBTLoss`. (default: 1)
        uuii_diagonal: Whether UUII includes the diagonal. (default: :obj:`True`)

    Examples:
        >>> head = RecDCLLoss(8, num_users=5, num_items=7)
        >>> users, items = torch.tensor([0, 1, 4]), torch.tensor([6, 2, 2])
        >>> head(torch.randn(3, 8), torch.randn(3, 8), users, items).shape
        torch.Size([])
    """

    def __init__(
        self,
        embedding_dim: int,
        num_users: int,
        num_items: int,
        *,
        gamma: float = 0.01,
        alpha: float = 0.2,
        beta: float = 5.0,
        tau: float = 0.1,
        uibt_weight: float = 1.0,
        uuii_diagonal: bool = True,
    ) -> None:
        super().__init__()
        self.weights = {'uibt': uibt_weight, 'uuii': alpha, 'bcl': beta}
        if min(*self.weights.values(), gamma) < 0 or not any(self.weights.values()):
            raise InputError(
                'gamma, alpha, beta and uibt_weight must not be negative, and at '
                'least one of the last three must be above 0.'
            )
        if not 0 <= tau <= 1:
            raise InputError(f'tau must lie between 0 and 1, not {tau}.')
        self.embedding_dim = embedding_dim
        self.num_users = num_users
        self.num_items = num_items
        self.projector = Projector(embedding_dim) if uibt_weight or alpha else None
        self.uibt = UIBTLoss(gamma) if uibt_weight else None
        self.uuii = UUIILoss(include_diagonal=uuii_diagonal) if alpha else None
        self.bcl = BCLLoss(embedding_dim, num_users, num_items, tau) if beta else None

    def reset_parameters(self) -> None:
        r"""Resets the projector, the predictor and the history."""
        for module in (self.projector, self.bcl):
            if module is not None:
                module.reset_parameters()

    def forward(
        self, user_emb: Tensor, item_emb: Tensor, user_index: Tensor, item_index: Tensor
    ) -> Tensor:
        r"""Returns the loss of a batch of :math:`B` interactions.

        Args:
            user_emb: The batch's user embeddings, ``[B, F]``, or all users'.
            item_emb: The batch's item embeddings, ``[B, F]``, or all items'. When
                both have :math:`B` rows, they are taken to be the batch's.
            user_index: The user of each interaction in the whole graph, ``[B]``.
            item_index: The item of each interaction in the whole graph, ``[B]``.
        """
        return self.terms(user_emb, item_emb, user_index, item_index)['loss']

    def terms(
        self, user_emb: Tensor, item_emb: Tensor, user_index: Tensor, item_index: Tensor
    ) -> dict[str, Tensor]:
        r"""Like :meth:`forward`, but returns the total as ``'loss'`` beside the
        unweighted ``'uibt'``, ``'uuii'`` and ``'bcl'``."""
        user_emb, item_emb = self._rows(user_emb, item_emb, user_index, item_index)
        return self._terms(user_emb, item_emb, user_index, item_index)

    def grouped_terms(
        self,
        user_emb: Tensor,
        item_emb: Tensor,
        user_index: Tensor,
        item_index: Tensor,
        group_size: int,
    ) -> dict[str, Tensor]:
        r"""Our addition: the mean of :meth:`terms` over groups of at least
        ``group_size`` pairs, which are computed as one batch. The feature-wise terms
        work best on few pairs, while a step of the encoder is cheapest on many."""
        columns = (
            *self._rows(user_emb, item_emb, user_index, item_index),
            user_index,
            item_index,
        )
        count = max(1, len(user_index) // group_size)
        size, larger = divmod(len(user_index), count)
        total: dict[str, Tensor] = {}
        start = 0
        for groups, rows in ((larger, size + 1), (count - larger, size)):
            if groups:
                part = slice(start, start := start + groups * rows)
                terms = self._terms(
                    *(c[part].unflatten(0, (groups, rows)) for c in columns)
                )
                total = {
                    n: total.get(n, 0) + v * (groups / count) for n, v in terms.items()
                }
        return total

    def _terms(
        self, user_emb: Tensor, item_emb: Tensor, user_index: Tensor, item_index: Tensor
    ) -> dict[str, Tensor]:
        require_synchronized(self, (user_emb, item_emb))
        terms = {}
        if self.projector is not None:
            # One pair has no batch statistics, so the feature-wise terms rest.
            single = user_emb.size(-2) == 1
            sides = () if single else self.projector(user_emb, item_emb)
            for name, term in (('uibt', self.uibt), ('uuii', self.uuii)):
                if term is not None:
                    terms[name] = self._zero(user_emb) if single else term(*sides)
        if self.bcl is not None:
            terms['bcl'] = self.bcl(user_emb, item_emb, user_index, item_index)
        weighted = [self.weights[name] * value for name, value in terms.items()]
        return {'loss': torch.stack(weighted).sum(), **terms}

    def _zero(self, emb: Tensor) -> Tensor:
        total = emb.sum()
        if self.projector is not None and is_replicated(self):
            # The other processes wait for a gradient of every parameter.
            total = total + sum(p.sum() for p in self.projector.parameters())
        return total * 0

    def _rows(
        self, user_emb: Tensor, item_emb: Tensor, user_index: Tensor, item_index: Tensor
    ) -> tuple[Tensor, Tensor]:
        size, width = user_index.numel(), self.embedding_dim
        if size == 0 or not user_index.shape == item_index.shape == (size,):
            raise InputError(
                'user_index and item_index must be vectors of one length, at least '
                f'1, not of shapes {list(user_index.shape)} and '
                f'{list(item_index.shape)}.'
            )
        shapes = (user_emb.shape, item_emb.shape)
        if shapes == ((size, width), (size, width)):
            return user_emb, item_emb
        if shapes == ((self.num_users, width), (self.num_items, width)):
            users, items = (
                user_index.to(user_emb.device),
                item_index.to(item_emb.device),
            )
            return user_emb.index_select(0, users), item_emb.index_select(0, items)
        raise InputError(
            f'Embeddings must be the rows of the batch, both [{size}, {width}], or '
            f'those of all nodes, [{self.num_users}, {width}] and [{self.num_items}, '
            f'{width}], but have shapes {list(shapes[0])} and {list(shapes[1])}.'
        )


class Projector(torch.nn.Module):
    r"""RecDCL's projector: three linear maps with batch normalisation and ReLU
    between them, then a standardisation. Users and items share the weights but not
    the batch statistics. It serves training only, so it keeps no running ones.

    Args:
        embedding_dim: The width of the input and of every layer.
    """

    def __init__(self, embedding_dim: int) -> None:
        super().__init__()
        self.linears = torch.nn.ModuleList(
            Linear(embedding_dim, embedding_dim, bias=False) for _ in range(3)
        )
        self.scale = torch.nn.Parameter(torch.empty(2, embedding_dim))
        self.shift = torch.nn.Parameter(torch.empty(2, embedding_dim))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        for weight in self.linears.parameters():
            torch.nn.init.xavier_normal_(weight)
        torch.nn.init.ones_(self.scale)
        torch.nn.init.zeros_(self.shift)

    def forward(self, user_emb: Tensor, item_emb: Tensor) -> tuple[Tensor, Tensor]:
        """Takes ``[B, F]``, or ``[G, B, F]`` for groups with their own statistics."""
        # Interleaved rows read as [2BG, F] for one product over all, and as [B, 2GF]
        # for statistics per side and group, without a copy.
        sides = torch.stack(
            [emb.movedim(-2, 0) for emb in (user_emb, item_emb)], dim=-2
        )
        x, size = F.normalize(sides.flatten(0, -2)), len(sides)
        count = len(x) // size
        *hidden, last = self.linears
        for linear, scale, shift in zip(hidden, self.scale, self.shift):
            x = _standardize(
                linear(x), size, scale.repeat(count), shift.repeat(count)
            ).relu()
        user_z, item_z = _standardize(last(x), size).view(sides.shape).unbind(-2)
        return user_z.movedim(0, -2).contiguous(), item_z.movedim(0, -2).contiguous()


def _standardize(
    x: Tensor, batch_size: int, scale: Tensor | None = None, shift: Tensor | None = None
) -> Tensor:
    sides = x.view(batch_size, -1)
    return F.batch_norm(sides, None, None, scale, shift, training=True).view_as(x)
