import torch
from torch_geometric.data import HeteroData
from pyg_recdcl import InteractionLoader, RecDCL, RecDCLLoss, Trainer
from pyg_recdcl.datasets import Demo

edges = Demo()[0]['user', 'rates', 'item'].edge_index
buys, bought_by = ('shopper', 'buys', 'good'), ('good', 'bought_by', 'shopper')
data = HeteroData()
data['shopper'].x, data['good'].x = torch.randn(1500, 8), torch.randn(360, 8)
data['brand'].x = torch.randn(3, 8)
data[buys].edge_index, data[bought_by].edge_index = edges, edges.flip(0)
data[buys].edge_weight = data[bought_by].edge_weight = torch.rand(edges.size(1))
data['brand', 'makes', 'good'].edge_index = torch.stack(
    [torch.arange(360) % 3, torch.arange(360)]
)

model = RecDCL(1500, 360, embedding_dim=16)
batch = next(iter(InteractionLoader(data, edge_type=buys)))
model.loss(batch).backward()

shapes = []
with model.encoder.conv.register_forward_hook(lambda *call: shapes.append(call[2].shape)):
    model.loss(batch)
assert shapes == [(1500 + 360, 16)] * 2

from torch_geometric.transforms import RandomLinkSplit
from pyg_recdcl.evaluation import evaluate

train, valid, test = RandomLinkSplit(edge_types=buys, rev_edge_types=bought_by)(data)
Trainer(epochs=1).fit(model, train, valid)
evaluate(model, test)

from torch_geometric.nn import GraphSAGE, to_hetero

shop = data.node_type_subgraph(['shopper', 'good'])
gnn = to_hetero(GraphSAGE(8, 16, num_layers=2), shop.metadata())
own = RecDCL(1500, 360, embedding_dim=16, encoder=gnn)
Trainer(epochs=1, batch_size=4096, num_neighbors=[10, 5]).fit(own, shop)
items = own.recommend(shop, k=5)

gnn = to_hetero(GraphSAGE(8, 16, num_layers=2), shop.metadata())
head = RecDCLLoss(16, num_users=1500, num_items=360)
optimizer = torch.optim.Adam([*gnn.parameters(), *head.parameters()])

for batch in InteractionLoader(shop, batch_size=4096, num_neighbors=[10, 5]):
    out = gnn(batch.x_dict, batch.edge_index_dict)
    user, item = batch[buys].edge_label_index
    user_index, item_index = batch['shopper'].n_id[user], batch['good'].n_id[item]
    optimizer.zero_grad()
    head(out['shopper'][user], out['good'][item], user_index, item_index).backward()
    optimizer.step()

from torch_geometric.loader import LinkNeighborLoader
from torch_geometric.typing import WITH_PYG_LIB, WITH_TORCH_SPARSE
from pyg_recdcl.data import AddDegrees

if WITH_PYG_LIB or WITH_TORCH_SPARSE:
    loader = LinkNeighborLoader(
        AddDegrees()(shop), [15, 10], edge_label_index=(buys, edges), batch_size=256
    )
    model.loss(next(iter(loader))).backward()

loss_of = torch.compile(model.loss, backend='aot_eager')
loss_of(edges, edges[:, :256]).backward()

any_size = {1: torch.export.Dim.DYNAMIC}
program = torch.export.export(
    model.cpu().eval(),
    (edges, edges[:, :256]),
    dynamic_shapes=[any_size, any_size],
    strict=False,  # Newer releases of torch have this as their default.
)
scores = program.module()(edges, edges[:, :5])  # torch.onnx.export(program) gives ONNX.
