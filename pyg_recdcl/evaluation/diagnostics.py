"""What embeddings look like, apart from how well they rank."""

from collections.abc import Sequence

import pandas as pd
import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.losses.baselines import alignment, uniformity


@torch.no_grad()
def embedding_entropy(emb: Tensor, ks: Sequence[int] | None = None) -> pd.DataFrame:
    r"""Returns the paper's mean entropy, in nats, of k of each row's absolute values
    taken as a distribution; lower is sharper. ``each_sample`` takes each row's own k
    largest, and ``mean_sample`` the k features that are largest on average.

    Args:
        emb: Embeddings, ``[n, F]``.
        ks: The numbers of values to take. (default: F / 2 and F, as in the paper)
    """
    sizes, width = emb.abs(), emb.size(1)
    ks = ks or (max(1, width // 2), width)
    if not 1 <= min(ks) <= max(ks) <= width:
        raise InputError(f'Each k must lie between 1 and {width}, not {list(ks)}.')

    def entropy(values: Tensor) -> float:
        return float(torch.special.entr(F.normalize(values, p=1)).sum(1).mean())

    rows = {
        k: {
            'each_sample': entropy(sizes.topk(k).values),
            'mean_sample': entropy(sizes[:, sizes.mean(0).topk(k).indices]),
        }
        for k in ks
    }
    return pd.DataFrame(rows).T.rename_axis('k')


@torch.no_grad()
def alignment_and_uniformity(
    user_emb: Tensor, item_emb: Tensor, pairs: Tensor, sample_size: int = 4096
) -> pd.DataFrame:
    r"""Returns one row of Wang and Isola's two measures, as DirectAU uses them; lower
    is better. They are taken over a fixed sample of ``pairs``, ``[2, n]``."""
    user, item = _sample(user_emb, item_emb, pairs, sample_size)
    measures = {
        'alignment': alignment(user, item),
        'user_uniformity': uniformity(user),
        'item_uniformity': uniformity(item),
    }
    return pd.DataFrame([{name: float(value) for name, value in measures.items()}])


@torch.no_grad()
def cross_correlation(
    user_emb: Tensor, item_emb: Tensor, pairs: Tensor, sample_size: int = 16384
) -> pd.DataFrame:
    r"""Returns the correlation of each user feature (rows) with each item feature
    (columns), over a fixed sample of ``pairs``, ``[2, n]``."""
    sides = _sample(user_emb, item_emb, pairs, sample_size)
    user, item = (F.normalize(side - side.mean(0), dim=0) for side in sides)
    return pd.DataFrame((user.T @ item).cpu().numpy())


def _sample(
    user_emb: Tensor, item_emb: Tensor, pairs: Tensor, size: int
) -> tuple[Tensor, Tensor]:
    order = torch.randperm(pairs.size(1), generator=torch.Generator().manual_seed(0))
    users, items = pairs[:, order[:size].sort().values]
    return user_emb[users], item_emb[items]
