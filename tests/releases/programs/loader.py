from pyg_recdcl import InteractionLoader
from pyg_recdcl.datasets import Demo

data = Demo()[0]
time = data['user', 'item'].time
loader = InteractionLoader(
    data,
    [10, 5],
    batch_size=128,
    time_attr='time',
    edge_label_time=time - 1,
    neg_sampling='triplet',
)
batch = next(iter(loader))
