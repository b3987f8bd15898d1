"""GNNExplainer finds the purchases that a recommendation rests on."""

import torch
from torch_geometric.explain import Explainer, GNNExplainer

from pyg_recdcl import RecDCL, Trainer
from pyg_recdcl.datasets import Demo

data = Demo()[0]
edge_index, names = data['user', 'rates', 'item'].edge_index, data['item'].raw_id
torch.manual_seed(0)
model = RecDCL(data['user'].num_nodes, data['item'].num_nodes, 32, preset='tuned')
Trainer(epochs=2, verbose=False).fit(model, data)


class Score(torch.nn.Module):
    """PyG's explainers pass node features first, and this model reads none."""

    def __init__(self):
        super().__init__()
        self.model = model

    def forward(self, x, edge_index, edge_label_index):
        return self.model(edge_index, edge_label_index)


explainer = Explainer(
    Score(),
    GNNExplainer(epochs=20, lr=0.1),
    explanation_type='model',
    edge_mask_type='object',
    model_config={'mode': 'regression', 'task_level': 'edge', 'return_type': 'raw'},
)
user = torch.tensor([0])
item = model.recommend(edge_index, src_index=user, k=1)[0]
no_features = torch.empty(data.num_nodes, 0)
explanation = explainer(
    no_features, edge_index, edge_label_index=torch.stack([user, item])
)

print(f'{names[int(item)]} is recommended, and these purchases count for it:')
own = (edge_index[0] == user).nonzero().flatten()
for edge in own[explanation.edge_mask[own].argsort(descending=True)[:3]]:
    print(f'  {explanation.edge_mask[edge]:.2f}  {names[int(edge_index[1, edge])]}')
