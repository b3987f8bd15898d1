import torch
from torch_geometric.data import Data
from torch_geometric.nn import LightGCN

from pyg_recdcl import RecDCL

torch.manual_seed(0)
num_users, num_items = 40, 30
pairs = (torch.rand(num_users, num_items) < 0.3).nonzero().T  # Each from 0.
shifted = pairs + torch.tensor([[0], [num_users]])  # As PyG's model numbers them.
edge_index = torch.cat([shifted, shifted.flip(0)], dim=1)

data = Data(edge_index=edge_index, num_nodes=num_users + num_items)

theirs = LightGCN(num_users + num_items, embedding_dim=16, num_layers=2)
model = RecDCL(num_users, num_items, embedding_dim=16, num_layers=2)
with torch.no_grad():
    model.encoder.weight.copy_(theirs.embedding.weight)

user_emb, item_emb = model.get_embedding(data)
torch.testing.assert_close(
    torch.cat([user_emb, item_emb]), theirs.get_embedding(edge_index)
)

scores = model(data, pairs)
torch.testing.assert_close(scores, theirs(edge_index, shifted))
torch.testing.assert_close(
    scores.sigmoid(), theirs.predict_link(edge_index, shifted, prob=True)
)

users, items = torch.arange(5), torch.arange(num_items) + num_users
top = model.recommend(data, users, k=3, exclude_known=False)
expected = theirs.recommend(edge_index, src_index=users, dst_index=items, k=3)
assert top.equal(expected - num_users)

optimizer = torch.optim.Adam(model.parameters(), lr=0.01)
for batch in torch.randperm(pairs.size(1)).chunk(4):
    optimizer.zero_grad()
    model.loss(data, pairs[:, batch]).backward()
    optimizer.step()

from pyg_recdcl import Trainer
from pyg_recdcl.data import PerUserSplit
from pyg_recdcl.evaluation import evaluate

train, valid, test = PerUserSplit()(data)
model = RecDCL(num_users, num_items, embedding_dim=16)
Trainer(epochs=2, verbose=False).fit(model, train, valid)
print(evaluate(model, test))
