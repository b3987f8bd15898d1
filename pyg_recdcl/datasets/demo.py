from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from torch_geometric.data import InMemoryDataset

from pyg_recdcl.data.convert import to_graph

if TYPE_CHECKING:
    from pyg_recdcl.datasets.reading import Interactions, ItemTable

# Neighbouring hobbies, with the last beside the first, often share customers.
_HOBBIES = {
    'Camping': 'Tent Stove Lantern Hammock Tarp Cooler Mat Kettle Axe Chair',
    'Hiking': 'Boots Poles Backpack Compass Gaiters Flask Jacket Map Socks Hat',
    'Running': 'Shoes Watch Vest Shorts Belt Cap Tights Gels Headlamp Roller',
    'Cycling': 'Helmet Pump Lights Lock Saddle Gloves Jersey Pannier Tyres Bell',
    'Gaming': 'Mouse Keyboard Headset Monitor Pad Webcam Desk Stick Wheel Console',
    'Guitar': 'Strings Capo Tuner Amp Pedal Strap Picks Stand Case Songbook',
    'Photo': 'Lens Tripod Flash Filter Bag Album Printer Film Reflector Frame',
    'Painting': 'Brushes Easel Canvas Palette Oils Pastels Varnish Inks Paper Knife',
    'Knitting': 'Needles Yarn Patterns Markers Basket Loom Winder Hooks Gauge Buttons',
    'Baking': 'Tin Whisk Scales Mixer Flour Moulds Rack Sieve Apron Stone',
    'Coffee': 'Grinder Beans Press Dripper Mugs Frother Tamper Filters Jug Roaster',
    'Garden': 'Spade Shears Seeds Hose Planter Trowel Compost Rake Bulbs Trellis',
}
_RANGES = ('Budget', 'Classic', 'Pro')
_NUM_CUSTOMERS = 1500
_FIRST_DAY, _NUM_DAYS = pd.Timestamp('2023-01-01'), 730
_RUN_OUT = (
    'Gels',
    'Socks',
    'Strings',
    'Picks',
    'Film',
    'Paper',
    'Yarn',
    'Flour',
    'Beans',
    'Seeds',
)


class Demo(InMemoryDataset):
    r"""A synthetic shop, generated on the spot. Each customer has a main hobby, a
    second one and a favourite price range, and now and then buys at random. The
    purchases span two years. Each hobby has its season, and some goods run out and are
    bought again.

    Args:
        seed: Decides the customers and their purchases. (default: 0)
        transform: Applied to the graph at every access. (default: :obj:`None`)

    Examples:
        >>> Demo().table.to_frame().columns.tolist()
        ['user', 'item']
    """

    name = 'demo'
    default_split = 'random'

    def __init__(self, *, seed: int = 0, transform: Callable | None = None) -> None:
        super().__init__(None, transform)
        self.seed = seed
        self.table = self.read()
        self.data = to_graph(self.table)

    def read(self, **options: Any) -> 'Interactions':
        from pyg_recdcl.datasets import reading

        table = reading.read_interactions(
            _dated(_purchases(self.seed), self.seed), with_time=True, **options
        )
        table.report.details['format'] = 'synthetic'
        table.report.notes.append('The demo shop is synthetic: its data is generated.')
        return table

    def read_items(self, features: str | None = None) -> 'ItemTable':
        r"""The ``title``, ``hobby`` and ``price_range`` of each product."""
        from pyg_recdcl.datasets import reading

        rows = [
            (name, name, list(_HOBBIES)[h], _RANGES[r]) for name, h, r in _products()
        ]
        frame = pd.DataFrame(rows, columns=['item', 'title', 'hobby', 'price_range'])
        table = reading.read_items(frame, features)
        table.report.details['format'] = 'synthetic'
        return table


def _products() -> list[tuple[str, int, int]]:
    return [
        (f'{price_range} {hobby} {product}', h, r)
        for h, (hobby, goods) in enumerate(_HOBBIES.items())
        for product in goods.split()
        for r, price_range in enumerate(_RANGES)
    ]


def _purchases(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    names, hobby_of, range_of = map(np.array, zip(*_products()))
    appeal = rng.lognormal(sigma=0.5, size=len(names))
    rows = []
    for customer in range(1, _NUM_CUSTOMERS + 1):
        main = rng.integers(len(_HOBBIES))
        second = (main + rng.choice([-2, -1, -1, 1, 1, 2])) % len(_HOBBIES)
        interest = 0.01 + (hobby_of == main) + 0.4 * (hobby_of == second)
        fit = np.where(range_of == rng.integers(len(_RANGES)), 1, 0.15)
        odds = interest * fit * appeal
        count = 5 + rng.poisson(6)
        bought = rng.choice(names, count, replace=False, p=odds / odds.sum())
        rows += [(f'C{customer:04}', str(name)) for name in bought]
    return pd.DataFrame(rows, columns=['user', 'item'])


def _dated(purchases: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A date for each purchase, and further purchases of what runs out."""
    rng = np.random.default_rng([seed, 1])
    words = purchases['item'].str.split()
    # The first hobby peaks in July, and each next one a month later.
    month = words.str[1].map({hobby: n for n, hobby in enumerate(_HOBBIES)}).to_numpy()
    peak = 195 + 365 * month / len(_HOBBIES) + 365 * rng.integers(2, size=len(month))
    first = purchases.assign(day=rng.normal(peak, 50) % _NUM_DAYS)
    log, again = [first], first[words.str[2].isin(_RUN_OUT)]
    while len(again):
        again = again.assign(day=again['day'] + rng.gamma(4, 15, len(again)))
        again = again[(again['day'] < _NUM_DAYS) & (rng.random(len(again)) < 0.8)]
        log.append(again)
    events = pd.concat(log, ignore_index=True)
    return events.assign(date=_FIRST_DAY + pd.to_timedelta(events.pop('day') // 1, 'D'))
