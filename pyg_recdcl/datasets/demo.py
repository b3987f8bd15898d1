from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from torch_geometric.data import InMemoryDataset

from pyg_recdcl.data.convert import to_graph
from pyg_recdcl.io import Interactions, read_interactions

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


class Demo(InMemoryDataset):
    r"""A synthetic shop, generated on the spot. Each customer has a main hobby, a
    second one and a favourite price range, and now and then buys at random.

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

    def read(self, **options: Any) -> Interactions:
        table = read_interactions(_purchases(self.seed), **options)
        table.report.details['format'] = 'synthetic'
        table.report.notes.append('The demo shop is synthetic: its data is generated.')
        return table


def _purchases(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    products = [
        (f'{price_range} {hobby} {product}', h, r)
        for h, (hobby, goods) in enumerate(_HOBBIES.items())
        for product in goods.split()
        for r, price_range in enumerate(_RANGES)
    ]
    names, hobby_of, range_of = map(np.array, zip(*products))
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
