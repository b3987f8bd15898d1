import pandas as pd
import pytest
from torch_geometric.transforms import Compose

from pyg_recdcl.data import AmountWeight, RecencyWeight, to_graph, to_table
from pyg_recdcl.data.edges import RATES, REV_RATES
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions

LOG = pd.DataFrame(
    {'user': list('aab'), 'item': list('xxy'), 'ts': [0, 10, 20], 'qty': [4, 5, 1]}
)


def test_times_and_amounts_are_edge_attributes_and_become_weights():
    data = to_graph(read_interactions(LOG, with_time=True))
    columns = {
        name: data[RATES][name].tolist()
        for name in ('time', 'last_time', 'count', 'amount')
    }
    assert columns == {
        'time': [0, 20],
        'last_time': [10, 20],
        'count': [2, 1],
        'amount': [9, 1],
    }
    assert {k: v.tolist() for k, v in to_table(data).columns().items()} == columns
    weighted = Compose([RecencyWeight(10, floor=1), AmountWeight(0.5)])(data)
    for name in (RATES, REV_RATES):
        assert weighted[name].edge_weight.tolist() == [1.5 * 1.5, 2 * 0.5]
    assert 'edge_weight' not in data[RATES]


def test_a_missing_attribute_is_named():
    with pytest.raises(InputError, match="needs the edge attribute 'time'"):
        RecencyWeight(1)(to_graph(read_interactions(LOG)))
