"""Which pairs to keep, as masks. Tables and graphs share them."""

import numpy as np
import pandas as pd


def first_occurrences(pairs: np.ndarray) -> np.ndarray:
    """Marks the first occurrence of each pair."""
    return ~pd.Index(pair_keys(pairs)).duplicated()


def pair_keys(pairs: np.ndarray) -> np.ndarray:
    return (pairs[0].astype(np.int64) << 32) | pairs[1]


def k_core(pairs: np.ndarray, k: int) -> np.ndarray:
    """Marks the largest set of pairs in which every user and item has k or more."""
    kept = np.arange(pairs.shape[1])
    while True:
        user, item = pairs[:, kept]
        enough = (np.bincount(user)[user] >= k) & (np.bincount(item)[item] >= k)
        if enough.all():
            mask = np.zeros(pairs.shape[1], dtype=bool)
            mask[kept] = True
            return mask
        kept = kept[enough]
