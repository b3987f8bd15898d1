"""What sharing a table saves: torchrun --nproc-per-node N -m benchmarks.processes

It records the memory that the first process holds after a few steps on a large table.
"""

import os

import psutil
import torch

from benchmarks.records import write_record
from pyg_recdcl import RecDCL
from pyg_recdcl.distributed.group import launched_group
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
    if rank == 0:
        print(f'{held / 1e6:,.0f} MB')
        count = os.environ['WORLD_SIZE']
        command = f'torchrun --nproc-per-node {count} -m benchmarks.processes'
        write_record(f'processes-{count}', command, {'held_mb': round(held / 1e6)})


if __name__ == '__main__':
    main()
