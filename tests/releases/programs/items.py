import pandas as pd
from pyg_recdcl import Recommender

orders = pd.DataFrame({'user': list('aabbc'), 'item': ['mug', 'pot', 'mug', 'jug', 'mug']})
rec = Recommender('pop', split='none', verbose=False).fit(orders)
rec.update(items=pd.DataFrame({'item': ['pot', 'jug'], 'in_stock': ['no', 'yes']}))
assert rec.recommend('c', k=1, where='in_stock=true')['item'].tolist() == ['jug']

import torch
from pyg_recdcl import InteractionLoader
from pyg_recdcl.data import to_graph
from pyg_recdcl.datasets import Demo
from pyg_recdcl.nn import InductiveRecDCL

demo = Demo()
data = to_graph(demo.table, items=demo.read_items())   # adds ('item', 'has', 'feature')
model = InductiveRecDCL(1500, 360, 64, num_features=data['feature'].num_nodes)
optimizer = torch.optim.Adam(model.parameters(), lr=0.005)
for batch in InteractionLoader(data, batch_size=1024):
    optimizer.zero_grad()
    model.loss(batch).backward()
    optimizer.step()
items = model.recommend(data, k=20)
