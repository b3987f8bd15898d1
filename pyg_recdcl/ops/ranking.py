"""The best few entries of long rows, and each user's best items in bounded memory."""

from collections.abc import Callable, Iterator
from itertools import repeat

import torch
from torch import Tensor

from pyg_recdcl.errors import DivergedError
from pyg_recdcl.ops.devices import block_size
from pyg_recdcl.ops.sparse import SparseRows

_SCORES_AT_ONCE = 6_000_000
_MIN_USERS_AT_ONCE = 64
_MIN_ROW_SIZE = 4096  # In a small catalogue, a user's vectors outweigh the scores.


@torch.no_grad()
def rank_items(
    score: Callable[[Tensor], Tensor],
    users: Tensor,
    num_items: int,
    k: int,
    *,
    exclude: SparseRows | None = None,
    banned: Tensor | None = None,
    chunk_size: int | None = None,
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Yields users, their best items and those items' scores, a chunk at a time.
    A row has ``min(k, num_items)`` places; those past a user's last candidate hold
    the item -1.

    Args:
        score: Gives a new ``[len(users), num_items]`` tensor of scores.
        users: The users to rank for.
        num_items: The number of items.
        k: The length of a list.
        exclude: A row for each user, of the items to leave out for that user.
        banned: Items to leave out for everyone.
        chunk_size: The number of users scored at once. (default: by memory)
    """
    chunks = _rank_chunks(score, users, num_items, k, exclude, banned, chunk_size)
    for chunk, items, values in chunks:
        _require_finite(_are_finite(values))
        yield chunk, items, values


@torch.no_grad()
def best_items(
    score: Callable[[Tensor], Tensor],
    users: Tensor,
    num_items: int,
    k: int,
    *,
    exclude: SparseRows | None = None,
    banned: Tensor | None = None,
    chunk_size: int | None = None,
) -> Tensor:
    """All the items that :func:`rank_items` yields, on the device of ``users``. The
    scores are checked once, at the end, so that no chunk waits for the device."""
    # Filled in place: small results kept between large temporaries would fragment
    # the heap.
    top = users.new_empty(len(users), min(k, num_items), dtype=torch.long)
    are_finite, start = users.new_ones((), dtype=torch.bool), 0
    chunks = _rank_chunks(score, users, num_items, k, exclude, banned, chunk_size)
    for chunk, items, values in chunks:
        top[start : start + len(chunk)] = items
        are_finite &= _are_finite(values).to(users.device)
        start += len(chunk)
    _require_finite(are_finite)
    return top


def rows_at_once(num_items: int, device: torch.device) -> int:
    """The number of rows of scores to hold at a time."""
    on_cpu = max(_MIN_USERS_AT_ONCE, _SCORES_AT_ONCE // num_items)
    return block_size(on_cpu, device, max(num_items, _MIN_ROW_SIZE))


def top_items(scores: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Each row's best items and their scores, as :func:`rank_items` yields them."""
    values, items = top_k(scores, min(k, scores.size(1)))
    _require_finite(_are_finite(values))
    return items.masked_fill_(values == -torch.inf, -1), values


def _rank_chunks(
    score: Callable[[Tensor], Tensor],
    users: Tensor,
    num_items: int,
    k: int,
    exclude: SparseRows | None,
    banned: Tensor | None,
    chunk_size: int | None,
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    size = chunk_size or rows_at_once(num_items, users.device)
    size = min(size, max(1, len(users)))
    excluded = repeat(None) if exclude is None else exclude.select_chunks(users, size)
    for chunk, known in zip(users.split(size), excluded):
        scores = score(chunk)
        if known is not None:
            # A Python number would be uploaded, and the upload would wait.
            scores[known.row, known.col] = scores.new_full((), -torch.inf)
        if banned is not None:
            scores.index_fill_(1, banned, -torch.inf)
        values, items = top_k(scores, min(k, num_items))
        del scores  # So that the next chunk can have its memory.
        yield chunk, items.masked_fill_(values == -torch.inf, -1), values


def _are_finite(values: Tensor) -> Tensor:
    return (values < torch.inf).all()  # NaN sorts first, and fails too.


def _require_finite(are_finite: Tensor) -> None:
    if not are_finite:
        raise DivergedError(
            'The model gives scores that are not finite. Train it again with a lower '
            'learning rate.'
        )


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
