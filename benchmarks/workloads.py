"""What is measured, and on which graph."""

from dataclasses import dataclass

# Users, items, interactions, and the spread of their logarithmic degrees.
SHAPES = {
    'beauty': (22_363, 12_101, 198_502, 1.0),
    'yelp': (31_668, 38_048, 1_561_406, 1.0),
}


@dataclass(frozen=True)
class Workload:
    source: str
    embedding_dim: int
    batch_size: int

    def split(self) -> tuple:
        from pyg_recdcl.data import PerUserSplit, to_graph
        from pyg_recdcl.io import read_interactions

        source = (
            generate(*SHAPES[self.source]) if self.source in SHAPES else self.source
        )
        return PerUserSplit()(to_graph(read_interactions(source)))


def generate(num_users: int, num_items: int, num_pairs: int, spread: float) -> object:
    """Random pairs between users and items of log-normal activity."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    columns = {}
    for name, size in (('user', num_users), ('item', num_items)):
        odds = rng.lognormal(sigma=spread, size=size)
        drawn = rng.choice(size, num_pairs - 3 * size, p=odds / odds.sum())
        columns[name] = rng.permutation(np.append(drawn, np.arange(size).repeat(3)))
    return pd.DataFrame(columns)
