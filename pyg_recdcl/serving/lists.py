"""Ranked lists as frames of ids."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.nn.ranking import rank_items
from pyg_recdcl.serving.fitted import Fitted
from pyg_recdcl.serving.queries import check_k, find_all


def user_lists(
    fitted: Fitted, users: Any, k: int, exclude_known: bool
) -> Iterator[pd.DataFrame]:
    index = torch.arange(len(fitted.users))
    if users is not None:
        index = find_all(fitted.users, users, 'user')
    for chunk, items, scores in rank_items(
        fitted.scorer,
        index.to(fitted.model.device),
        len(fitted.items),
        check_k(k),
        exclude=fitted.known if exclude_known else None,
    ):
        owners = fitted.users.ids[chunk.cpu().numpy()]
        yield ranked_frame({'user': owners}, 'item', fitted.items.ids, items, scores)


def ranked_frame(
    owners: dict[str, pd.Index],
    name: str,
    ids: pd.Index,
    places: Tensor,
    scores: Tensor,
) -> pd.DataFrame:
    """A row for each filled place of each list."""
    index = places.cpu().numpy()
    row, rank = (index >= 0).nonzero()
    return pd.DataFrame(
        {
            **{column: values[row] for column, values in owners.items()},
            name: ids[index[row, rank]],
            'score': scores.cpu().numpy()[row, rank],
            'rank': rank + 1,
        }
    )


def known_items(fitted: Fitted, users: Any) -> pd.DataFrame:
    index = torch.arange(len(fitted.users))
    if users is not None:
        index = find_all(fitted.users, users, 'user')
    known = fitted.known.select(index.to(fitted.model.device))
    user, item = index[known.row.cpu()].numpy(), known.col.cpu().numpy()
    return pd.DataFrame(
        {'user': fitted.users.ids[user], 'item': fitted.items.ids[item]}
    )
