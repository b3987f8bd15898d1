"""How set-up and a sampled step grow with the graph: python -m benchmarks.scaling

Each size runs in a process of its own, on a generated power-law graph.
"""

import multiprocessing
import resource
import statistics
import sys
import time
from itertools import islice, pairwise

import psutil
import torch

from benchmarks.records import write_record
from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.data.edges import bipartite_graph
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training.stepper import Stepper

SIZES = (2_000_000, 20_000_000)


def measure(num_edges: int) -> dict[str, float]:
    before = psutil.Process().memory_info().rss
    torch.manual_seed(0)
    shape = num_edges // 20, num_edges // 50
    # Squaring a uniform number gives degrees whose tail is a power law.
    edges = torch.stack([(torch.rand(num_edges).square() * n).long() for n in shape])

    start = time.perf_counter()
    model = RecDCL(*shape, embedding_dim=64)
    stepper = Stepper(model, TrainSettings(), 'fp32')
    batches = iter(
        InteractionLoader(bipartite_graph(edges, *shape), num_neighbors=[15, 10])
    )
    graph = model.graph(edges)
    stepper.step_on(next(batches), graph)
    marks = [time.perf_counter()]
    for batch in islice(batches, 60):
        stepper.step_on(batch, graph)
        marks.append(time.perf_counter())
    step = statistics.median(b - a for a, b in pairwise(marks))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    memory = peak * (1 if sys.platform == 'darwin' else 1024) - before
    return {
        'edges': num_edges,
        'setup_seconds': round(marks[0] - start, 1),
        'memory_gb': round(memory / 1e9, 1),
        'step_ms': round(step * 1e3),
    }


def main() -> None:
    with multiprocessing.get_context('spawn').Pool(1, maxtasksperchild=1) as pool:
        results = [pool.apply(measure, [size]) for size in SIZES]
    print(*results, sep='\n')
    write_record('scaling', 'python -m benchmarks.scaling', {'graphs': results})


if __name__ == '__main__':
    main()
