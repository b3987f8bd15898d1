"""For each validation user: the targets, the best items, and a uniform sample."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_recdcl.nn.held_out import HeldOut
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.devices import block_size
from pyg_recdcl.ops.selection import top_k

_MAX_USERS = 6000
_MAX_TARGETS, _BEST, _UNIFORM = 32, 200, 150
_TOP = 100
_SCORES_AT_ONCE = 4_000_000


@dataclass
class BlendSample:
    """For each user, a row of items, and each term's scores of them.

    Attributes:
        scores: For each term, ``[users, items]``.
        items: The rows of items.
        log_count: The logarithm of the number of items that each stands for.
        is_target: Which items are the user's targets.
        top: The places of the best items under the weights that drew the sample. A
            target must earn its place here, or the second fit would be biased.
    """

    scores: dict[str, Tensor]
    items: Tensor
    log_count: Tensor
    is_target: Tensor
    top: Tensor | None


@torch.no_grad()
def draw_sample(
    scorers: Mapping[str, Scorer], weights: Mapping[str, float], held_out: HeldOut
) -> BlendSample | None:
    """The best candidates are those under ``weights``."""
    users = held_out.users[held_out.targets.counts[held_out.users] > 0]
    if not len(users):
        return None
    users = users[:: math.ceil(len(users) / _MAX_USERS)]
    generator, parts = torch.Generator().manual_seed(0), []
    num_items = held_out.targets.num_cols
    on_cpu = max(16, _SCORES_AT_ONCE // num_items)
    size = block_size(on_cpu, users.device, (1 + len(scorers)) * num_items)
    for chunk in users.split(size):
        scores = [scorer(chunk) for scorer in scorers.values()]
        total = torch.zeros_like(scores[0])
        for term, own in zip(scorers, scores):
            total.add_(own, alpha=weights[term])
        items, log_count, is_target = _choose_items(total, chunk, held_out, generator)
        parts.append(
            [items, log_count, is_target, *(own.gather(1, items) for own in scores)]
        )
    items, log_count, is_target, *scores = map(torch.cat, zip(*parts))
    if held_out.is_later:
        return BlendSample(
            dict(zip(scorers, scores)), items, log_count, is_target, None
        )
    total = torch.stack(
        [weights[term] * own for term, own in zip(scorers, scores)]
    ).sum(0)
    top = total.masked_fill_(log_count != 0, -torch.inf).topk(min(_TOP, total.size(1)))
    return BlendSample(
        dict(zip(scorers, scores)), items, log_count, is_target, top.indices
    )


def _choose_items(
    total: Tensor, users: Tensor, held_out: HeldOut, generator: torch.Generator
) -> tuple[Tensor, Tensor, Tensor]:
    num_items = total.size(1)
    excluded, targets = held_out.excluded.select(users), held_out.targets.select(users)
    place = (
        torch.arange(targets.num_entries, device=users.device)
        - targets.ptr[targets.row]
    )
    stride = (targets.counts[targets.row] - 1) // _MAX_TARGETS + 1
    is_kept = place % stride == 0
    total[excluded.row, excluded.col] = -torch.inf
    total[targets.row[is_kept], targets.col[is_kept]] = torch.inf
    values, best = top_k(total, min(_MAX_TARGETS + _BEST, num_items))

    drawn = torch.randint(
        num_items, (len(users), _UNIFORM), generator=generator, device='cpu'
    ).to(users.device)
    is_left = total.scatter_(1, best, -torch.inf).gather(1, drawn) > -torch.inf
    log_count = torch.cat(
        [
            torch.where(values > -torch.inf, 0, -torch.inf),
            torch.where(is_left, math.log(num_items / _UNIFORM), -torch.inf),
        ],
        dim=1,
    )
    is_target = torch.cat([values == torch.inf, torch.zeros_like(is_left)], dim=1)
    return torch.cat([best, drawn], dim=1), log_count, is_target
