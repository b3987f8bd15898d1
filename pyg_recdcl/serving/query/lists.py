"""Ranked lists as frames of ids."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.ops.ranking import rank_items
from pyg_recdcl.ops.sparse import SparseRows


@dataclass
class Lists:
    """Lists of up to ``k`` of a vocabulary's ids, under the column ``name``, with
    their ``titles`` if there are any."""

    vocabulary: Vocabulary
    name: str
    k: int
    device: torch.device
    titles: np.ndarray | None = None

    def rank(
        self,
        score: Callable[[Tensor], Tensor],
        queries: dict[str, Any],
        exclude: SparseRows | None = None,
    ) -> Iterator[pd.DataFrame]:
        """``queries`` are columns that describe each list; ``score`` and ``exclude``
        go by positions in them."""
        first, *later = queries
        positions = torch.arange(len(queries[first]), device=self.device)
        for chunk, places, scores in rank_items(
            score,
            positions,
            len(self.vocabulary),
            self.k,
            exclude=exclude,
        ):
            index = places.cpu().numpy()
            row, rank = (index >= 0).nonzero()
            query = chunk.cpu().numpy()[row]
            yield pd.DataFrame(
                {
                    first: queries[first][query],
                    self.name: self.vocabulary.ids[index[row, rank]],
                    'score': scores.cpu().numpy()[row, rank],
                    'rank': rank + 1,
                    **{column: queries[column][query] for column in later},
                    **(
                        {}
                        if self.titles is None
                        else {'title': self.titles[index[row, rank]]}
                    ),
                }
            )
