"""What both stages learn from: features as of a cut, and the targets that follow it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from pyg_recdcl.models.retrieval.evidence import Evidence, UserEvidence
from pyg_recdcl.nn.held_out import HeldOut
from pyg_recdcl.ops.selection import top_k

BEST = 240
_MISSED, _UNIFORM = 24, 80
_LIST_LENGTH = 20


@dataclass
class Examples:
    """For each user a row of items: the ``BEST`` of a blend, some targets that those
    miss, and a uniform sample that stands for the rest of the catalogue.

    Attributes:
        features: Each term for each item, ``[users, items, terms]``.
        context: What describes the user alone.
        log_count: The logarithm of the number of items that each stands for.
        hits: The number of targets that each stands for.
        num_targets: The number of each user's targets.
    """

    features: Tensor
    context: Tensor
    log_count: Tensor
    hits: Tensor
    num_targets: Tensor

    def __len__(self) -> int:
        return len(self.features)

    @property
    def target_weights(self) -> Tensor:
        """A user with many targets counts more than one with few, but not in full,
        since the metrics are means over users."""
        many = self.num_targets.clamp(min=1)
        return self.hits * (many.clamp(max=_LIST_LENGTH) ** 0.25 / many).unsqueeze(1)

    def select(self, rows: Tensor | slice) -> 'Examples':
        return Examples(*(getattr(self, field.name)[rows] for field in fields(self)))

    def at_most(self, count: int) -> 'Examples':
        if len(self) <= count:
            return self
        return self.select(evenly(len(self), count).to(self.hits.device))

    def places(self, places: Tensor) -> 'Examples':
        """Some places of each row."""
        rows = torch.arange(len(self), device=places.device).unsqueeze(1)
        features, log_count, hits = (
            column[rows, places]
            for column in (self.features, self.log_count, self.hits)
        )
        return Examples(features, self.context, log_count, hits, self.num_targets)

    def quality(self, scores: Tensor) -> float:
        """The geometric mean of Recall@20 and NDCG@20 among the sampled items."""
        scores = scores.masked_fill(self.log_count == -torch.inf, -torch.inf)
        best = scores.topk(min(_LIST_LENGTH, scores.size(1))).indices
        hits = (self.hits.gather(1, best) > 0).float()
        discount = 1 / torch.arange(2, _LIST_LENGTH + 2).to(hits).log2()
        ideal = discount.cumsum(0)[self.num_targets.long().clamp(1, _LIST_LENGTH) - 1]
        recall = (hits.sum(1) / self.num_targets.clamp(min=1)).mean()
        return math.sqrt(recall * (hits @ discount[: hits.size(1)] / ideal).mean())


def joined(parts: Sequence[Examples]) -> Examples:
    """Rows of a smaller catalogue are filled up with places that count for nothing."""
    width = max(part.hits.size(1) for part in parts)

    def column(name: str, filler: float | None) -> Tensor:
        tensors = [getattr(part, name) for part in parts]
        if filler is not None and any(t.size(1) < width for t in tensors):
            tensors = [
                torch.cat(
                    [t, t.new_full((len(t), width - t.size(1), *t.shape[2:]), filler)],
                    1,
                )
                for t in tensors
            ]
        return torch.cat(tensors)

    fillers = 0.0, None, -math.inf, 0.0, None
    return Examples(*(column(f.name, n) for f, n in zip(fields(Examples), fillers)))


def evenly(size: int, count: int) -> Tensor:
    count = min(size, count)
    return torch.arange(count, device='cpu') * size // max(count, 1)


@torch.no_grad()
def draw_examples(
    evidence: Evidence,
    weights_for: Callable[[UserEvidence], Tensor],
    held_out: HeldOut,
    max_users: int,
) -> Examples | None:
    """Returns :obj:`None` if no user has a target that could be ranked."""
    users = held_out.users[held_out.targets.counts[held_out.users] > 0]
    if not len(users):
        return None
    users = users[evenly(len(users), max_users).to(users.device)]
    generator, parts = torch.Generator().manual_seed(0), []
    for chunk in users.split(evidence.users_at_once):
        known = evidence.on_users(chunk)
        scores = known.scores(weights_for(known))
        excluded, targets = (
            rows.select(chunk) for rows in (held_out.excluded, held_out.targets)
        )
        scores[excluded.row, excluded.col] = -torch.inf
        is_target = torch.zeros_like(scores, dtype=torch.bool)
        is_target[targets.row, targets.col] = True

        values, best = top_k(scores, min(BEST, scores.size(1)))
        is_best = values > -torch.inf
        scores.scatter_(1, best, -torch.inf)
        is_missed = scores[targets.row, targets.col] > -torch.inf
        missed = targets.with_values(is_missed.float()).without_zeros()
        kept = missed.counts.clamp(max=_MISSED).unsqueeze(1)
        steps = torch.arange(_MISSED, device=chunk.device)
        share = missed.counts.unsqueeze(1) / kept.clamp(min=1) * (steps < kept)
        places = missed.ptr[:-1, None] + (steps * share).long()
        lost = torch.nn.functional.pad(missed.col, (0, 1))[places]

        size = scores.size(1)
        drawn = torch.randint(
            size, (len(chunk), _UNIFORM), generator=generator, device='cpu'
        )
        drawn = drawn.to(chunk.device)
        is_left = (scores.gather(1, drawn) > -torch.inf) & ~is_target.gather(1, drawn)
        counts = torch.cat([is_best.float(), share, is_left * (size / _UNIFORM)], dim=1)
        hits = [(is_target.gather(1, best) & is_best).float(), share, 0.0 * is_left]
        features = known.features(torch.cat([best, lost, drawn], dim=1))
        parts.append(
            Examples(
                features,
                known.context,
                counts.log(),
                torch.cat(hits, dim=1),
                targets.counts.float(),
            )
        )
    return joined(parts)
