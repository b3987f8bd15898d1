import torch
from torch.nn.parallel import DistributedDataParallel
from torch.utils.data import DistributedSampler
from pyg_recdcl import InteractionLoader, RecDCL, RecDCLLoss


def train(model, data, epochs):
    sampler = DistributedSampler(range(data['user', 'rates', 'item'].num_edges))
    loader = InteractionLoader(data, batch_size=64, sampler=sampler)
    ddp = DistributedDataParallel(model)
    optimizer = torch.optim.Adam(ddp.parameters(), lr=0.01)
    for epoch in range(epochs):
        sampler.set_epoch(epoch)
        for batch in loader:
            optimizer.zero_grad()
            ddp(batch, return_loss=True).backward()
            optimizer.step()
            model.after_step()

from pyg_recdcl.data import StoredGraph


def train_on_stored_graph(folder, epochs):
    graph = StoredGraph(folder)
    sampler = DistributedSampler(range(graph.num_edges))
    loader = InteractionLoader(graph, num_neighbors=[15, 10], sampler=sampler)
    model = RecDCL(graph.num_users, graph.num_items, embedding_dim=32)
    model.encoder.sparse = True
    ddp = DistributedDataParallel(model)
    optimizers = [
        torch.optim.SparseAdam(model.encoder.parameters(), lr=0.01),
        torch.optim.Adam(model.head.parameters(), lr=0.001),
    ]
    for epoch in range(epochs):
        sampler.set_epoch(epoch)
        for batch in loader:
            model.zero_grad()
            ddp(batch, return_loss=True).backward()
            for optimizer in optimizers:
                optimizer.step()
    return model

class WithLoss(torch.nn.Module):
    def __init__(self, encoder, embedding_dim, num_users, num_items):
        super().__init__()
        self.encoder = encoder
        self.head = RecDCLLoss(embedding_dim, num_users, num_items)

    def forward(self, users, items):
        return self.head(*self.encoder(users, items), users, items)

import lightning
from pyg_recdcl.datasets import Demo


class Module(lightning.LightningModule):
    def __init__(self, model):
        super().__init__()
        self.model = model

    def training_step(self, batch):
        return self.model.loss(batch)

    def configure_optimizers(self):
        fused = None if self.trainer.gradient_clip_val else True
        return torch.optim.Adam(self.parameters(), lr=0.01, fused=fused)


trainer = lightning.Trainer(
    max_steps=3, devices=1, logger=False, enable_checkpointing=False
)
trainer.fit(Module(RecDCL(1500, 360, embedding_dim=16)), InteractionLoader(Demo()[0]))
