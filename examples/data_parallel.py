"""Trains RecDCL in two processes under DistributedDataParallel, each on half of the
pairs. They meet through a file, so this runs as an ordinary script."""

import json
import tempfile
from pathlib import Path

import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel
from torch.utils.data import DistributedSampler

from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.data import PerUserSplit
from pyg_recdcl.datasets import Demo
from pyg_recdcl.evaluation import evaluate

PROCESSES = 2


def train(rank: int, folder: Path) -> None:
    torch.set_num_threads(1)
    store = dist.FileStore(str(folder / 'store'), PROCESSES)
    dist.init_process_group('gloo', store=store, rank=rank, world_size=PROCESSES)

    torch.manual_seed(0)  # Every process must draw the same split.
    data, valid, _ = PerUserSplit()(Demo()[0])
    sampler = DistributedSampler(range(data['user', 'rates', 'item'].num_edges))
    loader = InteractionLoader(data, batch_size=256, sampler=sampler)

    model = RecDCL(data['user'].num_nodes, data['item'].num_nodes, 32, preset='tuned')
    ddp = DistributedDataParallel(model)
    optimizer = torch.optim.Adam(ddp.parameters(), lr=0.005)
    for epoch in range(2):
        sampler.set_epoch(epoch)
        for batch in loader:
            optimizer.zero_grad()
            ddp(batch, return_loss=True).backward()
            optimizer.step()

    result = {
        'recall@20': evaluate(model, valid)['recall@20'],
        'sum of the table': model.encoder.weight.sum().item(),
        'pairs counted': model.head.softmax.item_count.sum().item(),
    }
    (folder / f'{rank}.json').write_text(json.dumps(result))
    dist.destroy_process_group()


if __name__ == '__main__':
    with tempfile.TemporaryDirectory() as name:
        torch.multiprocessing.spawn(train, args=(Path(name),), nprocs=PROCESSES)
        for rank in range(PROCESSES):
            print(f'Rank {rank}:', Path(name, f'{rank}.json').read_text())
