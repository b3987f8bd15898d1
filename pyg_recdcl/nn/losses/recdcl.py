"""RecDCL's training head: the weighted sum of its losses, under either preset."""

from typing import Any

import torch
from torch import Tensor

from pyg_recdcl.distributed.data_parallel import is_replicated, require_synchronized
from pyg_recdcl.distributed.replica import WatchedModule
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.losses.bcl import BCLLoss
from pyg_recdcl.nn.losses.projector import Projector, standardize_directions
from pyg_recdcl.nn.losses.softmax import SoftmaxLoss, unit_with
from pyg_recdcl.nn.losses.uibt import UIBTLoss
from pyg_recdcl.nn.losses.uuii import UUIILoss

# The settings that each preset has, with their defaults.
LOSS_PRESETS: dict[str, dict[str, Any]] = {
    'paper': {
        'gamma': 0.01,
        'alpha': 0.2,
        'beta': 5.0,
        'tau': 0.1,
        'uibt_weight': 1.0,
        'uuii_diagonal': True,
    },
    'tuned': {
        'gamma': 0.05,
        'alpha': 0.05,
        'beta': 1.0,
        'uibt_weight': 3.0,
        'uuii_diagonal': True,
        'temperature': 0.15,
        'popularity_correction': 0.6,
        'popularity_weight': 0.08,
        'group_size': 512,
    },
}


class RecDCLLoss(WatchedModule):
    r"""The training head of `"RecDCL: Dual Contrastive Learning for Recommendation"
    <https://arxiv.org/abs/2401.15635>`_, for the output of any encoder:

    .. math::
        \mathcal{L} = w \mathcal{L}_{\text{UIBT}} + \alpha \mathcal{L}_{\text{UUII}}
        + \beta \mathcal{L}_{\text{batch}}

    Under the preset ``'paper'``, the first two terms read a projector's output, and
    the batch-wise term is :class:`BCLLoss`. ``'tuned'`` is our variant, and the better
    one at usual sizes: it has no projector, its batch-wise term is
    :class:`SoftmaxLoss`, and :meth:`get_embedding` gives the vectors to score with.

    It needs no negative samples. Give its parameters to the optimiser with the
    encoder's, and under ``DistributedDataParallel`` call it within the wrapped module.
    A feature-wise term whose weight is 0 is neither built nor computed. Where two
    defaults are given, the first is the paper's for Beauty.

    Args:
        embedding_dim: The size of an embedding.
        num_users: The number of users.
        num_items: The number of items.
        preset: ``'paper'`` or ``'tuned'``. (default: ``'paper'``)
        gamma: The weight of redundancy in :class:`UIBTLoss`. (default: 0.01;
            tuned: 0.05)
        alpha: The weight of :class:`UUIILoss`. (default: 0.2; tuned: 0.05)
        beta: The weight of the batch-wise term. (default: 5; tuned: 1)
        uibt_weight: :math:`w`. (default: 1; tuned: 3)
        uuii_diagonal: Whether UUII includes the diagonal. (default: :obj:`True`)
        tau: The share of the history in BCL's targets. (paper only: 0.1)
        temperature: That of :class:`SoftmaxLoss`. (tuned only: 0.15)
        popularity_correction: That of :class:`SoftmaxLoss`. (tuned only: 0.6)
        popularity_weight: The weight of an item's log count in its score, beside the
            cosine. (tuned only: 0.08)
        group_size: A larger batch is cut into groups of at least so many pairs, since
            the softmax takes the square of their number. (tuned only: 512)

    Examples:
        >>> head = RecDCLLoss(8, num_users=5, num_items=7, preset='tuned')
        >>> user_emb, item_emb = torch.randn(5, 8), torch.randn(7, 8)
        >>> users, items = torch.tensor([0, 1, 4]), torch.tensor([6, 2, 2])
        >>> head(user_emb[users], item_emb[items], users, items).shape
        torch.Size([])
        >>> [vectors.shape for vectors in head.get_embedding(user_emb, item_emb)]
        [torch.Size([5, 9]), torch.Size([7, 9])]
    """

    def __init__(
        self,
        embedding_dim: int,
        num_users: int,
        num_items: int,
        *,
        preset: str = 'paper',
        gamma: float | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        uibt_weight: float | None = None,
        uuii_diagonal: bool | None = None,
        tau: float | None = None,
        temperature: float | None = None,
        popularity_correction: float | None = None,
        popularity_weight: float | None = None,
        group_size: int | None = None,
    ) -> None:
        super().__init__()
        settings = _settings(
            preset,
            gamma=gamma,
            alpha=alpha,
            beta=beta,
            uibt_weight=uibt_weight,
            uuii_diagonal=uuii_diagonal,
            tau=tau,
            temperature=temperature,
            popularity_correction=popularity_correction,
            popularity_weight=popularity_weight,
            group_size=group_size,
        )
        self.embedding_dim = embedding_dim
        self.num_users = num_users
        self.num_items = num_items
        self.group_size = settings.get('group_size')
        self._popularity_weight: float = settings.get('popularity_weight', 0.0)
        is_paper = preset == 'paper'
        self.weights = {'uibt': settings['uibt_weight'], 'uuii': settings['alpha']}
        has_projector = is_paper and any(self.weights.values())
        self.weights['bcl' if is_paper else 'softmax'] = settings['beta']

        self.projector = Projector(embedding_dim) if has_projector else None
        self.uibt = UIBTLoss(settings['gamma']) if self.weights['uibt'] else None
        self.uuii: UUIILoss | None = None
        self.bcl: BCLLoss | None = None
        self.softmax: SoftmaxLoss | None = None
        if self.weights['uuii']:
            self.uuii = UUIILoss(include_diagonal=settings['uuii_diagonal'])
        if not is_paper:  # Whatever its weight, it counts the items for the scores.
            self.softmax = SoftmaxLoss(
                num_items, settings['temperature'], settings['popularity_correction']
            )
        elif settings['beta']:
            self.bcl = BCLLoss(embedding_dim, num_users, num_items, settings['tau'])

    def reset_parameters(self) -> None:
        r"""Resets the projector, the predictor, the history and the counts."""
        for module in (self.projector, self.bcl, self.softmax):
            if module is not None:
                module.reset_parameters()

    def get_embedding(
        self, user_emb: Tensor, item_emb: Tensor, item_index: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        r"""Returns vectors whose inner products are the scores. Under ``'paper'`` they
        are the embeddings themselves. Under ``'tuned'`` they have one more column, and
        a score is the cosine plus ``popularity_weight`` times the item's log count.

        Args:
            user_emb: The embeddings of any users.
            item_emb: The embeddings of all items, or of those in ``item_index``.
            item_index: Their indices in the whole graph. (default: all items)
        """
        if self.softmax is None:
            return user_emb, item_emb
        offset = self._popularity_weight * self.softmax.log_popularity()
        offset = offset if item_index is None else offset[item_index]
        if item_emb.size(0) != offset.size(0):
            raise InputError(
                f'item_emb has {len(item_emb):,} rows for {len(offset):,} items. For '
                'some of the items, give their item_index.'
            )
        return unit_with(user_emb, 1.0), unit_with(item_emb, offset)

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
        unweighted ``'uibt'``, ``'uuii'``, and ``'bcl'`` or ``'softmax'``."""
        if self.group_size and user_index.numel() >= 2 * self.group_size:
            return self.grouped_terms(
                user_emb, item_emb, user_index, item_index, self.group_size
            )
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
        ``group_size`` pairs, which are computed as one batch. The terms need few
        pairs, while a step of the encoder is cheapest on many."""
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
        if self.uibt is not None or self.uuii is not None:
            # One pair has no batch statistics, so the feature-wise terms rest.
            single = user_emb.size(-2) == 1
            project = self.projector or standardize_directions
            sides = () if single else project(user_emb, item_emb)
            for name, term in (('uibt', self.uibt), ('uuii', self.uuii)):
                if term is not None:
                    terms[name] = self._zero(user_emb) if single else term(*sides)
        if self.bcl is not None:
            terms['bcl'] = self.bcl(user_emb, item_emb, user_index, item_index)
        if self.softmax is not None:
            terms['softmax'] = self.softmax(user_emb, item_emb, item_index)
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


def _settings(preset: str, **given: Any) -> dict[str, Any]:
    """A preset's settings, with those that were given in their place."""
    if preset not in LOSS_PRESETS:
        raise InputError(f"preset must be 'paper' or 'tuned', not {preset!r}.")
    settings = dict(LOSS_PRESETS[preset])
    for name, value in given.items():
        if value is None:
            continue
        if name not in settings:
            other = 'tuned' if preset == 'paper' else 'paper'
            raise InputError(
                f'The preset {preset} has no {name}. Leave it out, or give '
                f'preset={other!r}.'
            )
        if value < 0:
            raise InputError(f'{name} must not be negative, but is {value}.')
        settings[name] = value
    if not any(settings[name] for name in ('alpha', 'beta', 'uibt_weight')):
        raise InputError('At least one of alpha, beta and uibt_weight must be above 0.')
    if settings.get('tau', 0) > 1:
        raise InputError(f'tau must lie between 0 and 1, not {settings["tau"]}.')
    if settings.get('temperature') == 0 or settings.get('group_size', 2) < 2:
        raise InputError('temperature must be above 0, and group_size at least 2.')
    return settings
