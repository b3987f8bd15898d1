"""What the peers are tested on, and which of their settings are searched."""

from typing import NamedTuple

from pyg_recdcl.tuning.search import Space


class Task(NamedTuple):
    file: str
    split: str
    k: int
    minutes: float = 30


TASKS = {
    'retail-future': Task('retail-log/invoices.csv.gz', 'time', 20),
    'beauty-next': Task('beauty/Beauty.txt', 'last', 10),
}

# Our models weigh recent events more, so the peers may too. A half-life is a multiple
# of the events' mean age, and None weighs all events alike.
_HALF_LIVES = [None, 2, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64]
# The best L2 weight grows with alpha. Searching their ratio lets alpha move alone.
_ALS = Space(
    {
        'half_life': _HALF_LIVES,
        'l2_per_alpha': [0.125, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12],
        'alpha': [2.5, 5, 10, 20, 40, 80, 160, 320, 640, 1280, 2560],
        'factors': [32, 64, 128, 256, 512],
    },
    start={'half_life': 1 / 2, 'l2_per_alpha': 2, 'alpha': 40, 'factors': 128},
)
# The grid that a user would try first: the package's own arguments, in large steps.
_COARSE_STEPS = [1, 3, 10, 30, 100, 300, 1000, 3000]
_COARSE_ALS = Space(
    {
        'half_life': _HALF_LIVES,
        'regularization': _COARSE_STEPS,
        'alpha': _COARSE_STEPS,
        'factors': [32, 64, 128, 256, 512],
    },
    start={'half_life': 1 / 2, 'regularization': 100, 'alpha': 30, 'factors': 128},
)
# Few trials fit in the time, so the search starts with what should matter most.
_SASREC_AXES = {
    'half_life': _HALF_LIVES,
    'dropout_rate': [0.1, 0.3, 0.5],
    'n_factors': [32, 64, 128, 256],
    'lr': [0.001, 0.003, 0.01],
    'n_blocks': [1, 2],
    'session_max_len': [20, 50, 100, 200],
}
_SASREC_START = {'n_factors': 64, 'dropout_rate': 0.3, 'lr': 0.003, 'n_blocks': 1}

# For each peer, its script and its search space on each task.
PEERS = {
    'implicit': ('benchmarks.peers.implicit_als', dict.fromkeys(TASKS, _ALS)),
    'implicit-coarse': (
        'benchmarks.peers.implicit_als',
        dict.fromkeys(TASKS, _COARSE_ALS),
    ),
    'rectools': (
        'benchmarks.peers.rectools_sasrec',
        {
            'retail-future': Space(
                _SASREC_AXES,
                _SASREC_START | {'half_life': 1 / 16, 'session_max_len': 50},
            ),
            # Each of a user's items is a next item, so no event is stale here.
            'beauty-next': Space(
                _SASREC_AXES | {'half_life': [None]},
                _SASREC_START | {'half_life': None, 'session_max_len': 20},
            ),
        },
    ),
}
