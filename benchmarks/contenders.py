"""Each contender sets itself up, and returns the piece of work to be timed."""

from collections.abc import Callable, Iterator

import torch

from benchmarks.plain import Plain, Stock
from benchmarks.workloads import Workload
from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.data.edges import RATES, graph_size
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training.stepper import Stepper

Work = Callable[[], object]


def batches_of(train: object, batch_size: int) -> Iterator[torch.Tensor]:
    generator = torch.Generator().manual_seed(0)
    loader = InteractionLoader(train, batch_size, drop_last=True, generator=generator)
    while True:
        yield from (batch[RATES].edge_label_index for batch in loader)


def _ours(workload: Workload, precision: str, propagation: str = 'auto') -> Work:
    """The trainer's step, with its loader and the reading of its losses."""
    train = workload.split()[0]
    model = RecDCL(
        *graph_size(train, RATES), workload.embedding_dim, propagation=propagation
    )
    stepper, graph = Stepper(model, TrainSettings(), precision), model.graph(train)
    batches = batches_of(train, workload.batch_size)
    return lambda: (stepper(graph, next(batches)), stepper.take_losses())


def _loop(model: torch.nn.Module, loss: Work) -> Work:
    optimizer = torch.optim.Adam(model.parameters(), lr=1e-3, weight_decay=1e-7)

    def step() -> None:
        optimizer.zero_grad()
        loss().backward()
        optimizer.step()

    return step


def _own_loop(workload: Workload) -> Work:
    """Our model in a user's loop, with torch's default Adam."""
    train = workload.split()[0]
    model = RecDCL(*graph_size(train, RATES), workload.embedding_dim)
    batches, edges = batches_of(train, workload.batch_size), train[RATES].edge_index
    return _loop(model, lambda: model.loss(edges, next(batches)))


def _direct(workload: Workload, cls: type[Plain]) -> Work:
    train = workload.split()[0]
    model = cls(
        train[RATES].edge_index, graph_size(train, RATES), workload.embedding_dim
    )
    batches = batches_of(train, workload.batch_size)
    return _loop(model, lambda: model(next(batches)))


def _loader(workload: Workload) -> Work:
    batches = batches_of(workload.split()[0], workload.batch_size)
    return lambda: next(batches)


def _evaluation(workload: Workload) -> Work:
    """What the trainer does after each epoch: propagate, score, rank and measure."""
    test = workload.split()[2]
    model = RecDCL(*graph_size(test, RATES), workload.embedding_dim)
    evaluator = Evaluator(test)
    return lambda: evaluator(model)


def _score_product(workload: Workload) -> Work:
    """By our quickest product, in the chunks that suit it, with no result kept."""
    sizes = graph_size(workload.split()[2], RATES)
    users, items = (torch.randn(size, workload.embedding_dim) for size in sizes)
    return lambda: [linear(chunk, items).numel() for chunk in users.split(512)]


def _matrix_product(dtype: torch.dtype) -> Work:
    x, weight = torch.randn(512, 2048).to(dtype), torch.randn(2048, 2048).to(dtype)
    return lambda: linear(x, weight)


def _memory_pass() -> Work:
    x, y = torch.ones(2, MEMORY_BYTES // 12)
    return lambda: x.add_(y)


PRODUCT_FLOP = 2 * 512 * 2048**2
MEMORY_BYTES = 12 << 26

CONTENDERS: dict[str, Callable[[Workload], Work]] = {
    'plain': lambda workload: _direct(workload, Plain),
    'stock': lambda workload: _direct(workload, Stock),
    'own-loop': _own_loop,
    'lgconv': lambda workload: _ours(workload, 'fp32', 'lgconv'),
    'fp32': lambda workload: _ours(workload, 'fp32'),
    'bf16': lambda workload: _ours(workload, 'bf16'),
    'loader': _loader,
    'evaluation': _evaluation,
    'score-product': _score_product,
    'matrix-fp32': lambda _: _matrix_product(torch.float32),
    'matrix-bf16': lambda _: _matrix_product(torch.bfloat16),
    'memory': lambda _: _memory_pass(),
}
