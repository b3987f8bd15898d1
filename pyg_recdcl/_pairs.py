"""Pairs of a user and an item as arrays: what tables and graphs share."""

import numpy as np
import pandas as pd

# The part of a split that a pair belongs to.
TRAIN, VALID, TEST = range(3)
PART_NAMES = ('train', 'valid', 'test')


def first_occurrences(pairs: np.ndarray) -> np.ndarray:
    """Marks the first occurrence of each pair."""
    return number_pairs(pairs)[1]


def pair_keys(pairs: np.ndarray) -> np.ndarray:
    return (pairs[0].astype(np.int64) << 32) | pairs[1]


def number_pairs(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers the distinct pairs in the order of their first rows. Returns each row's
    number, and marks those first rows."""
    size = pairs.shape[1]
    user_bits, item_bits, row_bits = (
        int(n).bit_length() for n in (*pairs.max(1, initial=0), size)
    )
    if user_bits + item_bits + row_bits > 63 or pairs.min(initial=0) < 0:
        codes = pd.factorize(pair_keys(pairs))[0]
        return codes, np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
    # Sorting a pair and its row as one number is several times as fast as hashing.
    keys = pairs[0].astype(np.int64) << item_bits
    keys |= pairs[1]
    keys <<= row_bits
    keys |= np.arange(size)
    keys.sort()
    rows = keys & ((1 << row_bits) - 1)
    keys >>= row_bits
    repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    starts_run = np.diff(repeats, prepend=-1) > 1
    originals = rows[(repeats[starts_run] - 1)[starts_run.cumsum() - 1]]
    is_first = np.ones(size, dtype=bool)
    is_first[rows[repeats]] = False
    codes = is_first.cumsum(out=keys)
    codes -= 1
    codes[rows[repeats]] = codes[originals]
    return codes, is_first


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
