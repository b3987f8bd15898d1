"""The best few entries of each long row."""

import torch
from torch import Tensor

_GROUP = 16


def top_k(scores: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Like ``scores.topk(k)``, in one vectorised pass over the scores.

    The k best entries lie within the k groups that have the highest maxima, so
    only those groups, and the columns left over, are searched.
    """
    num_rows, width = scores.shape
    num_groups = width // _GROUP
    if not scores.is_cpu or num_groups < 4 * k:
        return scores.topk(k)
    grouped = scores[:, : num_groups * _GROUP].unflatten(1, (_GROUP, num_groups))
    groups = grouped.amax(1).topk(k, sorted=False).indices
    members = groups.unsqueeze(1) + torch.arange(_GROUP).unsqueeze(1) * num_groups
    left_over = torch.arange(num_groups * _GROUP, width).expand(num_rows, -1)
    candidates = torch.cat([members.flatten(1), left_over], dim=1)
    values, places = scores.gather(1, candidates).topk(k)
    return values, candidates.gather(1, places)
