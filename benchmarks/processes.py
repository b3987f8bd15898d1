"""What sharing a table saves: torchrun --nproc-per-node N -m benchmarks.processes

Each process prints the memory that it holds after a few steps on a large table.
"""

import psutil
import torch

from pyg_recdcl import RecDCL
from pyg_recdcl.distributed.launch import launched_group
from pyg_recdcl.distributed.sharded import shard_model
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training import across_processes
from pyg_recdcl.training.stepper import Stepper

SHAPE, NUM_EDGES = (400_000, 100_000), 1_000_000


def main() -> None:
    with across_processes() as rank:
        torch.manual_seed(0)
        edges = torch.stack([torch.randint(count, (NUM_EDGES,)) for count in SHAPE])
        before = psutil.Process().memory_info().rss
        model = RecDCL(*SHAPE, embedding_dim=256)
        shard_model(model, launched_group())
        stepper, graph = Stepper(model, TrainSettings(), 'fp32'), model.graph(edges)
        for pairs in edges.split(256, dim=1)[:3]:
            stepper(graph, pairs)
        held = psutil.Process().memory_info().rss - before
        print(f'process {rank}: {held / 1e6:,.0f} MB\n', end='')  # In one write.


if __name__ == '__main__':
    main()
