"""Trains on stored graphs in two processes: python -m benchmarks.scaling [MILLIONS ...]

For each size, one process builds a generated power-law graph in the temporary folder,
and two under torchrun train on it. The largest size needs 2 GB of disk and 11 GB of
memory. Only a run of all sizes is recorded. Memory is read from Linux's /proc.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path

import psutil
import torch
import torch.distributed as dist
from torch import Tensor
from torch.nn.parallel import DistributedDataParallel
from torch.utils.data import DistributedSampler

from benchmarks.records import write_record
from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.data import StoredGraph
from pyg_recdcl.models.hooks import drop_head

SIZES = (2_000_000, 20_000_000, 100_000_000)
EMBEDDING_DIM, BATCH_SIZE, FAN_OUTS, STEPS = 32, 256, [15, 10], 300
CHUNK, GROUPS, HELD_OUT = 1_000_000, 20, 8192
MODULE = ['-m', 'benchmarks.scaling']
TORCHRUN = [
    *('-m', 'torch.distributed.run', '--standalone'),
    *('--local-addr', '127.0.0.1', '--nproc-per-node', '2'),
]


def draw_pairs(count: int, num_users: int, num_items: int, seed: int) -> Tensor:
    """Squaring a uniform number gives degrees whose tail is a power law. So that there
    is something to learn, four items in five are from the user's own group."""
    generator = torch.Generator().manual_seed(seed)
    draws = torch.rand(3, count, dtype=torch.float64, generator=generator)
    users = (draws[0].square() * num_users).long()
    items = (draws[1].square() * num_items).long()
    of_group = items - items % GROUPS + users % GROUPS
    return torch.stack([users, torch.where(draws[2] < 0.8, of_group, items)])


def build(folder: Path, num_pairs: int) -> dict:
    shape = num_pairs // 20, num_pairs // 50
    chunks = (draw_pairs(CHUNK, *shape, seed) for seed in range(num_pairs // CHUNK))
    start, cpu_start = time.perf_counter(), time.process_time()
    graph = StoredGraph.build(folder / 'graph', chunks, *shape)
    size = sum(file.stat().st_size for file in graph.folder.iterdir())
    return {
        'edges': graph.num_edges,
        'users': graph.num_users,
        'items': graph.num_items,
        'bytes_an_edge': round(size / graph.num_edges, 2),
        'build_seconds': round(time.perf_counter() - start, 1),
        'build_cpu_seconds': round(time.process_time() - cpu_start, 1),
        'build_peak_gb': gigabytes(peak_bytes()),
    }


@torch.no_grad()
def held_out_auc(model: RecDCL, graph: StoredGraph) -> float:
    """How often a newly drawn pair scores above the same user with another pair's
    item. Both items are as popular on average, so popularity alone gives 0.5."""
    pairs = draw_pairs(HELD_OUT, graph.num_users, graph.num_items, seed=1 << 30)
    crossed = torch.stack([pairs[0], pairs[1].roll(1)])
    loader = InteractionLoader(
        graph,
        BATCH_SIZE,
        shuffle=False,
        num_neighbors=FAN_OUTS,
        edge_label_index=torch.cat([pairs, crossed], dim=1),
        generator=torch.Generator().manual_seed(0),
    )
    true, false = torch.cat([model(batch) for batch in loader]).chunk(2)
    return round(float((true > false).float().mean()), 3)


def take_steps(model: RecDCL, graph: StoredGraph) -> dict:
    sampler = DistributedSampler(range(graph.num_edges))
    loader = InteractionLoader(graph, FAN_OUTS, batch_size=BATCH_SIZE, sampler=sampler)
    model.encoder.sparse = True
    ddp = DistributedDataParallel(model)
    optimizers = [
        torch.optim.SparseAdam(model.encoder.parameters(), lr=0.01),
        torch.optim.Adam(model.head.parameters(), lr=0.001),
    ]
    losses, rows, marks = [], [], []
    for batch in islice(loader, STEPS):
        model.zero_grad()
        loss = ddp(batch, return_loss=True)
        loss.backward()
        for optimizer in optimizers:
            optimizer.step()
        losses.append(loss.item())
        rows.append(len(model.encoder.weight.grad._values()))
        marks.append([time.perf_counter(), time.process_time()])
    step, cpu_step = torch.tensor(marks, dtype=torch.float64).diff(dim=0).median(0)[0]
    maps = psutil.Process().memory_maps()
    of_graph = [part for part in maps if part.path.startswith(str(graph.folder))]
    return {
        'step_ms': round(float(step) * 1e3),
        'step_cpu_ms': round(float(cpu_step) * 1e3),
        'rows_a_step': round(statistics.mean(rows)),  # Of both processes together.
        'loss': [round(statistics.mean(x), 3) for x in (losses[:20], losses[-20:])],
        'private_gb': gigabytes(sum(part.anonymous for part in maps)),
        'shared_gb': gigabytes(sum(part.rss for part in of_graph)),
        'tables_gb': gigabytes(4 * model.encoder.weight.nbytes),
    }


def train(folder: Path) -> dict:
    dist.init_process_group('gloo')
    torch.manual_seed(dist.get_rank())
    graph = StoredGraph(folder / 'graph')
    model = RecDCL(graph.num_users, graph.num_items, EMBEDDING_DIM)
    before = held_out_auc(model, graph)
    results = take_steps(model, graph)
    results['auc'] = [before, held_out_auc(model, graph)]
    drop_head(model)
    dist.barrier()
    if dist.get_rank() == 0:
        start = time.perf_counter()
        users = torch.arange(0, graph.num_users, graph.num_users // 100 + 1)
        items = model.recommend(graph, users)
        results['recommend_seconds'] = round(time.perf_counter() - start, 1)
        is_of_group = items % GROUPS == users.unsqueeze(1) % GROUPS
        results['of_own_group'] = round(float(is_of_group.float().mean()), 3)
    peaks = torch.tensor(peak_bytes())
    dist.all_reduce(peaks)
    dist.destroy_process_group()
    return results | {'sum_of_peaks_gb': gigabytes(int(peaks))}


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def gigabytes(size: int) -> float:
    return round(size / 1e9, 2)


def watch(*arguments: str) -> float:
    """Runs Python, and returns the highest sum of the proportional set sizes of it and
    its children, which counts a shared page once."""
    env = os.environ | {'OMP_NUM_THREADS': '1', 'GLOO_SOCKET_IFNAME': 'lo'}
    process, peak = psutil.Popen([sys.executable, *arguments], env=env), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_full_info().pss for each in family))
        time.sleep(0.5)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return gigabytes(peak)


def measure(num_pairs: int) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        watch(*MODULE, 'build', folder, str(num_pairs))
        together = watch(*TORCHRUN, *MODULE, 'train', folder)
        built, trained = (
            json.loads(Path(folder, name).read_text()) for name in ('build', 'train')
        )
    results = {'pairs': num_pairs, **built, **trained, 'together_gb': together}
    print(results, flush=True)
    return results


def main() -> None:
    match sys.argv[1:]:
        case ['build', folder, num_pairs]:
            results = build(Path(folder), int(num_pairs))
            Path(folder, 'build').write_text(json.dumps(results))
        case ['train', folder]:
            results = train(Path(folder))
            if os.environ['RANK'] == '0':
                Path(folder, 'train').write_text(json.dumps(results))
        case []:
            graphs = [measure(size) for size in SIZES]
            fields = {'threads': 1, 'graphs': graphs}
            write_record('stored-graph', 'python -m benchmarks.scaling', fields)
        case millions:
            for size in millions:
                measure(int(size) * 1_000_000)


if __name__ == '__main__':
    main()
