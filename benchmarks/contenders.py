"""Each contender sets itself up, and returns the piece of work to be timed."""

from collections.abc import Callable, Iterator
from itertools import cycle, islice

import torch
from torch_geometric.data import HeteroData

from benchmarks.plain import Plain, Stock
from benchmarks.workloads import Workload
from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.data.edges import RATES, graph_size
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training.stepper import Stepper

Work = Callable[[], object]

_UPLOADED_BATCHES = 200


def _loader_batches(train: object, batch_size: int) -> Iterator[HeteroData]:
    generator = torch.Generator().manual_seed(0)
    loader = InteractionLoader(train, batch_size, drop_last=True, generator=generator)
    while True:
        yield from loader


def batches_of(
    train: object, batch_size: int, device: str = 'cpu'
) -> Iterator[torch.Tensor]:
    """An accelerator gets its batches beforehand, so that no step waits for one."""
    pairs = (b[RATES].edge_label_index for b in _loader_batches(train, batch_size))
    if device == 'cpu':
        return pairs
    return cycle([batch.to(device) for batch in islice(pairs, _UPLOADED_BATCHES)])


def _recdcl(workload: Workload, train: object, propagation: str = 'auto') -> RecDCL:
    sizes = graph_size(train, RATES)
    model = RecDCL(*sizes, workload.embedding_dim, propagation=propagation)
    return model.to(workload.device)


def trainer_step(
    workload: Workload, precision: str, propagation: str = 'auto', **options: bool
) -> tuple[Work, Stepper]:
    """The trainer's step, and the stepper that keeps its losses."""
    train = workload.split()[0]
    model = _recdcl(workload, train, propagation)
    stepper = Stepper(model, TrainSettings(), precision, **options)
    graph = model.graph(train)
    batches = batches_of(train, workload.batch_size, workload.device)
    return lambda: stepper(graph, next(batches)), stepper


def _ours(workload: Workload, precision: str, propagation: str = 'auto') -> Work:
    """The trainer's step, with its loader and the reading of its losses."""
    step, stepper = trainer_step(workload, precision, propagation)
    return lambda: (step(), stepper.take_losses())


def _loop(model: torch.nn.Module, loss: Work) -> Work:
    optimizer = torch.optim.Adam(model.parameters(), lr=1e-3, weight_decay=1e-7)

    def step() -> torch.Tensor:
        optimizer.zero_grad()
        value = loss()
        value.backward()
        optimizer.step()
        return value.detach()

    return step


def _own_loop(workload: Workload) -> Work:
    """Our model in a user's loop, with torch's default Adam."""
    train = workload.split()[0]
    model, edges = _recdcl(workload, train), train[RATES].edge_index.to(workload.device)
    batches = batches_of(train, workload.batch_size, workload.device)
    return _loop(model, lambda: model.loss(edges, next(batches)))


def _loader_loop(workload: Workload, moves_batches: bool) -> Work:
    """The same loop over the loader's batches, with or without ``batch.to``."""
    train = workload.split()[0]
    model = _recdcl(workload, train)
    batches = _loader_batches(train, workload.batch_size)
    if moves_batches:
        batches = (batch.to(workload.device) for batch in batches)
    return _loop(model, lambda: model.loss(next(batches)))


def _direct(workload: Workload, cls: type[Plain]) -> Work:
    train = workload.split()[0]
    model = cls(
        train[RATES].edge_index, graph_size(train, RATES), workload.embedding_dim
    ).to(workload.device)
    batches = batches_of(train, workload.batch_size, workload.device)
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
    'loader-loop': lambda workload: _loader_loop(workload, moves_batches=False),
    'moved-loop': lambda workload: _loader_loop(workload, moves_batches=True),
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
