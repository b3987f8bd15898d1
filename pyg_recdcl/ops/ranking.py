"""Each user's best items, in bounded memory."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from pyg_recdcl.errors import DivergedError
from pyg_recdcl.ops.selection import top_k
from pyg_recdcl.ops.sparse import SparseRows

_SCORES_AT_ONCE = 6_000_000
_MIN_USERS_AT_ONCE = 64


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
    chunk_size = chunk_size or max(_MIN_USERS_AT_ONCE, _SCORES_AT_ONCE // num_items)
    for chunk in users.split(chunk_size):
        scores = score(chunk)
        if exclude is not None:
            known = exclude.select(chunk)
            scores[known.row, known.col] = -torch.inf
        if banned is not None:
            scores.index_fill_(1, banned, -torch.inf)
        values, items = top_k(scores, min(k, num_items))
        del scores  # So that the next chunk can have its memory.
        if not bool((values < torch.inf).all()):  # NaN sorts first, and fails too.
            raise DivergedError(
                'The model gives scores that are not finite. Train it again with a '
                'lower learning rate.'
            )
        yield chunk, items.masked_fill_(values == -torch.inf, -1), values
