"""The best few entries of each long row."""

import torch
from torch import Tensor


def top_k(scores: Tensor, k: int, ordered: bool = True) -> tuple[Tensor, Tensor]:
    """Like ``scores.topk(k)``, with one vectorised pass over most of the scores.

    The k best entries lie within the k groups that have the highest maxima, so only
    those groups, and the columns left over, are searched. Both of those smaller
    searches are made in the same way.
    """
    width = scores.size(1)
    if not scores.is_cpu or width < 12 * k:
        return scores.topk(k, sorted=ordered)
    size = 12 if width >= 100 * k else 4
    count = width // size
    grouped = scores[:, : size * count].unflatten(1, (size, count))
    groups = top_k(grouped.amax(1), k, ordered=False)[1]
    members = grouped.gather(2, groups.unsqueeze(1).expand(-1, size, -1))
    candidates = torch.cat([members.flatten(1), scores[:, size * count :]], dim=1)
    values, places = top_k(candidates, k, ordered)
    in_group = groups.gather(1, places % k) + places // k * count
    return values, torch.where(places < size * k, in_group, places + size * (count - k))
