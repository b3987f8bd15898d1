"""What both stages learn from: features as of a cut, and the targets that follow it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.retrieval.term_set import TermSet, UserTerms
from pyg_recdcl.nn.models.calibrated import HeldOut
from pyg_recdcl.ops.ranking import top_k
from pyg_recdcl.ops.sparse import SparseRows

NUM_BEST = 240
_NUM_MISSED, _NUM_UNIFORM = 24, 80
_LIST_LENGTH = 20


@dataclass
class Examples:
    """For each user a row of items: a blend's ``NUM_BEST``, some targets that those
    miss, and a uniform sample that stands for the rest of the catalogue.

    Attributes:
        features: Each term for each item, ``[users, items, terms]``.
        context: The features of each user alone.
        log_count: The logarithm of the number of catalogue items that each sampled
            item stands for. It is minus infinity for padding.
        hits: The number of targets that each sampled item stands for.
        num_targets: The number of each user's targets.
        users: The user of each row.
    """

    features: Tensor
    context: Tensor
    log_count: Tensor
    hits: Tensor
    num_targets: Tensor
    users: Tensor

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

    def subsample(self, count: int) -> 'Examples':
        """At most ``count`` users, evenly spaced."""
        if len(self) <= count:
            return self
        return self.select(self.rows_of_subsample(count))

    def rows_of_subsample(self, count: int) -> Tensor:
        return _evenly_spaced(len(self), count).to(self.hits.device)

    def select_items(self, places: Tensor, rows: Tensor | None = None) -> 'Examples':
        """The items at some ``places`` of each user's row, or of some ``rows``."""
        rows = torch.arange(len(self), device=places.device) if rows is None else rows
        at = rows.unsqueeze(1), places
        return Examples(
            features=self.features[at],
            context=self.context[rows],
            log_count=self.log_count[at],
            hits=self.hits[at],
            num_targets=self.num_targets[rows],
            users=self.users[rows],
        )

    def counted(self, counts: Tensor) -> 'Examples':
        """Each item stands for ``counts`` times as many as before."""
        log_count = self.log_count + counts.log()
        return replace(self, log_count=log_count, hits=self.hits * counts)

    def quality(self, scores: Tensor) -> float:
        """The geometric mean of Recall@20 and NDCG@20 among the sampled items."""
        scores = scores.masked_fill(self.log_count == -torch.inf, -torch.inf)
        best = scores.topk(min(_LIST_LENGTH, scores.size(1))).indices
        hits = (self.hits.gather(1, best) > 0).float()
        discount = 1 / torch.arange(2, _LIST_LENGTH + 2).to(hits).log2()
        ideal = discount.cumsum(0)[self.num_targets.long().clamp(1, _LIST_LENGTH) - 1]
        recall = (hits.sum(1) / self.num_targets.clamp(min=1)).mean()
        return math.sqrt(recall * (hits @ discount[: hits.size(1)] / ideal).mean())


def priority_sample(logits: Tensor, hits: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Draws ``count`` places of each row (Duffield, Lund and Thorup, 2007), most often
    those of targets and of high ``logits``. It also returns the inverse of each one's
    chance. Sums that are weighted by it are unbiased, so a fit can read the sample."""
    if logits.size(1) <= count:
        places = torch.arange(logits.size(1), device=logits.device)
        return places.expand_as(logits), torch.ones_like(logits)
    weight = (logits / 2).softmax(1) + F.normalize(hits, p=1)
    generator = torch.Generator().manual_seed(0)
    noise = 1 - torch.rand(weight.shape, generator=generator, device='cpu').to(weight)
    priorities, places = (weight / noise).topk(count + 1)
    threshold, places = priorities[:, -1:], places[:, :-1]
    return places, (threshold / weight.gather(1, places)).nan_to_num(1).clamp(min=1)


def concat_examples(parts: Sequence[Examples]) -> Examples:
    """Joins the users of all parts. Shorter rows are padded."""
    width = max(part.hits.size(1) for part in parts)
    parts = [_pad_items(part, width) for part in parts]
    columns = ([getattr(part, f.name) for part in parts] for f in fields(Examples))
    return Examples(*map(torch.cat, columns))


def _pad_items(examples: Examples, width: int) -> Examples:
    if not (more := width - examples.hits.size(1)):
        return examples
    return replace(
        examples,
        features=F.pad(examples.features, (0, 0, 0, more)),
        log_count=F.pad(examples.log_count, (0, more), value=-math.inf),
        hits=F.pad(examples.hits, (0, more)),
    )


def _evenly_spaced(size: int, count: int) -> Tensor:
    count = min(size, count)
    return torch.arange(count, device='cpu') * size // max(count, 1)


@torch.no_grad()
def draw_examples(
    term_set: TermSet,
    weights_for: Callable[[UserTerms], Tensor],
    held_out: HeldOut,
    max_users: int,
) -> Examples | None:
    """Samples items for each user. Returns :obj:`None` if no user has a target.

    Args:
        term_set: The terms, as of the cut.
        weights_for: The blend that chooses each user's best items.
        held_out: The users, their targets, and the items that their lists leave out.
        max_users: Of more users than this, an evenly spaced sample is taken.
    """
    has_choice = held_out.excluded.counts < term_set.graph.num_items
    users = held_out.users
    if held_out.queries is not None:
        users = torch.cat([users, held_out.queries])
    users = users[((held_out.targets.counts > 0) & has_choice)[users]]
    if not len(users):
        return None
    users = users[_evenly_spaced(len(users), max_users).to(users.device)]
    generator, parts = torch.Generator().manual_seed(0), []
    for chunk, user_terms in _in_chunks(term_set, users, held_out.histories):
        scores = user_terms.scores(weights_for(user_terms))
        excluded = held_out.excluded.select(chunk)
        scores[excluded.row, excluded.col] = -torch.inf
        parts.append(
            _sample_items(
                chunk, user_terms, scores, held_out.targets.select(chunk), generator
            )
        )
    return concat_examples(parts)


def _in_chunks(
    term_set: TermSet, users: Tensor, histories: SparseRows | None
) -> Iterator[tuple[Tensor, UserTerms]]:
    """Users past the graph's last are strangers, who take the way that serves them."""
    first, size = term_set.graph.num_users, term_set.users_at_once
    for chunk in filter(len, users[users < first].split(size)):
        yield chunk, term_set.for_users(chunk)
    if histories is not None:
        for chunk in filter(len, users[users >= first].split(size)):
            yield chunk, term_set.for_histories(histories.select(chunk - first))


def _sample_items(
    users: Tensor,
    user_terms: UserTerms,
    scores: Tensor,
    targets: SparseRows,
    generator: torch.Generator,
) -> Examples:
    """``scores`` are minus infinity where an item is left out, and are overwritten."""
    is_target = torch.zeros_like(scores, dtype=torch.bool)
    is_target[targets.row, targets.col] = True
    values, best = top_k(scores, min(NUM_BEST, scores.size(1)))
    is_best = values > -torch.inf
    scores.scatter_(1, best, -torch.inf)

    missed, shares = _missed_targets(scores, targets)
    size = scores.size(1)
    drawn = torch.randint(
        size, (len(scores), _NUM_UNIFORM), generator=generator, device='cpu'
    ).to(scores.device)
    is_other = (scores.gather(1, drawn) > -torch.inf) & ~is_target.gather(1, drawn)

    counts = [is_best, shares, is_other * (size / _NUM_UNIFORM)]
    hits = [is_target.gather(1, best) & is_best, shares, torch.zeros_like(is_other)]
    return Examples(
        features=user_terms.features(torch.cat([best, missed, drawn], dim=1)).to(
            scores
        ),
        context=user_terms.context.to(scores),
        log_count=torch.cat(counts, dim=1).to(scores).log(),
        hits=torch.cat(hits, dim=1).to(scores),
        num_targets=targets.counts.to(scores),
        users=users,
    )


def _missed_targets(scores: Tensor, targets: SparseRows) -> tuple[Tensor, Tensor]:
    """An even sample of each user's targets that still have a score, and the number
    that each stands for. That is 0 in the places that a user does not fill."""
    is_missed = scores[targets.row, targets.col] > -torch.inf
    missed = targets.with_values(is_missed.float()).without_zeros()
    kept = missed.counts.clamp(max=_NUM_MISSED).unsqueeze(1)
    steps = torch.arange(_NUM_MISSED, device=scores.device)
    shares = missed.counts.unsqueeze(1) / kept.clamp(min=1) * (steps < kept)
    places = missed.ptr[:-1, None] + (steps * shares).long()
    return F.pad(missed.col, (0, 1))[places], shares
