"""What is measured, and on which graph."""

from dataclasses import dataclass

# Users, items, interactions, and the spread of their logarithmic degrees.
SHAPES = {
    'beauty': (22_363, 12_101, 198_502, 1.0),
    'yelp': (31_668, 38_048, 1_561_406, 1.0),
}
_YEAR, _START = 365 * 86400, 1_700_000_000


@dataclass(frozen=True)
class Workload:
    source: str
    embedding_dim: int
    batch_size: int
    device: str = 'cpu'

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


def generate_log(num_events: int) -> object:
    """A year of a shop. Activity and popularity have heavy tails, most purchases lie
    near a user's taste, and tastes drift. Users and items grow with the events."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    num_users, num_items = num_events // 20, num_events // 100
    activity = rng.lognormal(size=num_users)
    user = rng.choice(num_users, num_events, p=activity / activity.sum())
    moment = rng.random(num_events)
    spread = np.where(rng.random(num_events) < 0.8, 50 / num_items, 1)
    place = rng.random(num_users)[user] + spread * (
        moment + rng.normal(size=num_events)
    )
    popularity = rng.lognormal(sigma=1.5, size=num_items).cumsum()
    item = popularity.searchsorted(place % 1 * popularity[-1])
    time = _START + (moment * _YEAR).astype(int)
    return pd.DataFrame({'user': user, 'item': item, 'timestamp': time})
