"""What each of two ranks does for test_data_parallel.py. A scenario returns tensors
or a message, and the tests judge them."""

import runpy
import sys
import warnings
from contextlib import nullcontext
from copy import deepcopy
from datetime import timedelta
from functools import cache
from pathlib import Path
from unittest.mock import patch

import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel as DDP
from torch.utils.data import DistributedSampler

from pyg_recdcl import InteractionLoader, RecDCL, RecDCLLoss, Trainer
from pyg_recdcl.data import StoredGraph, to_graph
from pyg_recdcl.data.edges import global_targets
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions
from pyg_recdcl.models.solved.ials import IALS
from pyg_recdcl.nn.models import BUIR, InductiveRecDCL, MultVAE
from tests.helpers import clustered_frame

USERS, ITEMS, WIDTH = 60, 40, 8
DATA = to_graph(read_interactions(clustered_frame()))
EDGES = DATA['user', 'rates', 'item'].edge_index
# For each step, the pairs of each rank. They overlap, and one has a single pair.
STEPS = [
    [EDGES[:, 0:40:3], EDGES[:, 30:200:7]],
    [EDGES[:, 5:6], EDGES[:, 0:300:11]],
    [EDGES[:, 100:360:9], EDGES[:, 90:130:5]],
]


@cache
def documented():
    """The definitions of docs/scaling.md."""
    page = Path(__file__).parents[2] / 'docs/scaling.md'
    blocks = page.read_text(encoding='utf-8').split('```python\n')[1:]
    code = ''.join(block.split('```')[0] for block in blocks)
    script = Path(f'page-{dist.get_rank()}.py')
    script.write_text(code.split('trainer = ')[0], encoding='utf-8')
    return runpy.run_path(str(script))


class Tables(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.users = torch.nn.Embedding(USERS, WIDTH)
        self.items = torch.nn.Embedding(ITEMS, WIDTH)

    def forward(self, users, items):
        return self.users(users), self.items(items)


def new_model():
    return RecDCL(USERS, ITEMS, WIDTH, tau=0.5)


def new_tuned():
    return RecDCL(USERS, ITEMS, WIDTH, preset='tuned')


def new_head():
    return RecDCLLoss(WIDTH, USERS, ITEMS)


def course(model, train):
    start = deepcopy(model.state_dict())
    train()
    return {'start': start, 'end': deepcopy(model.state_dict())}


def take_steps(model, loss_of, rank, ddp=None):
    """With ``ddp``, the gradients of all steps are accumulated."""
    optimizer = torch.optim.SGD(model.parameters(), lr=0.1)
    for step in STEPS:
        waits = ddp is not None and step is not STEPS[-1]
        with ddp.no_sync() if waits else nullcontext():
            loss_of(step[rank]).backward()
        if not waits:
            optimizer.step()
            optimizer.zero_grad()
            getattr(model, 'after_step', lambda: None)()


def stepped(model, rank, accumulates=False, **options):
    def train():
        ddp = DDP(model, **options)
        take_steps(
            model,
            lambda pairs: ddp(EDGES, pairs, return_loss=True),
            rank,
            ddp if accumulates else None,
        )

    return course(model, train)


def own_loop(rank):
    model = new_model()
    return course(model, lambda: documented()['train'](model, DATA, epochs=1))


def lightning(rank, num_neighbors=None, **options):
    model, seen, page = new_model(), [], documented()

    class Watched(page['Module']):
        def on_train_batch_start(self, batch, _):
            seen.append(batch['user', 'rates', 'item'].edge_label_index)

    trainer = page['lightning'].Trainer(
        accelerator='cpu', strategy='ddp', devices=2, max_epochs=1, barebones=True,
        **options,
    )  # fmt: skip
    loader = InteractionLoader(DATA, num_neighbors=num_neighbors, batch_size=64)
    result = course(model, lambda: trainer.fit(Watched(model), loader))
    model.loss(EDGES, EDGES).backward()  # After fit, the model is free again.
    return result | {'seen': torch.cat(seen, 1)}


def stored(rank, sparse):
    """An epoch on a stored graph, with two batches to each step."""
    if rank == 0:
        StoredGraph.build('graph', EDGES, USERS, ITEMS)
    dist.barrier()
    graph, seen = StoredGraph('graph'), []
    sampler = DistributedSampler(range(graph.num_edges))
    loader = InteractionLoader(graph, [3, 2], batch_size=32, sampler=sampler)
    model = new_model()
    model.encoder.sparse = sparse

    def train():
        ddp, optimizer = DDP(model), torch.optim.SGD(model.parameters(), lr=0.01)
        for number, batch in enumerate(loader, 1):
            waits = number % 2 and number < len(loader)
            with ddp.no_sync() if waits else nullcontext():
                ddp(batch, return_loss=True).backward()
            seen.append(global_targets(batch, None))
            assert model.encoder.weight.grad.is_sparse == sparse
            if not waits:
                optimizer.step()
                optimizer.zero_grad()

    with patch('pyg_recdcl.loader.batching.MAX_HELD_ORDER', 0):
        return course(model, train) | {'seen': torch.cat(seen, 1)}


def own_encoder(rank):
    model = documented()['WithLoss'](Tables(), WIDTH, USERS, ITEMS)
    ddp = DDP(model)
    return course(model, lambda: take_steps(model, lambda pairs: ddp(*pairs), rank))


def two_wrappers(rank):
    model = documented()['WithLoss'](Tables(), WIDTH, USERS, ITEMS)
    model.encoder, model.head = DDP(model.encoder), DDP(new_head())
    return course(model, lambda: take_steps(model, lambda pairs: model(*pairs), rank))


def uneven_groups(rank):
    # The ranks' batches fall into different numbers of unequal groups.
    model = InductiveRecDCL(USERS, ITEMS, WIDTH, group_size=7, dropout=0)
    return stepped(model, rank, find_unused_parameters=True)


def same_node(rank):
    """Both ranks write user 3, with different embeddings."""
    head = new_head()
    users, items = torch.tensor([3, 10 + rank]), torch.tensor([rank, 5])
    emb = torch.full((2, WIDTH), rank + 1.0)
    DDP(head)(emb, emb, users, items).backward()
    return head.bcl.user_history[[3, 10, 11], 0]


def broadcast_buffers(rank):
    """The buffers that DDP itself sends in the later steps."""
    model = new_model()
    model.register_buffer('other', torch.zeros(3))
    ddp = DDP(model)
    ddp(EDGES, EDGES, return_loss=True).backward()
    name = '_distributed_broadcast_coalesced'
    with patch.object(ddp, name, wraps=getattr(ddp, name)) as broadcast:
        ddp(EDGES, EDGES, return_loss=True).backward()
    return [list(buffer.shape) for buffer in broadcast.call_args.args[0]]


def independent(rank):
    """Beside a wrapper of something else, and with unequal numbers of steps."""
    other, model = DDP(new_model()), new_model()
    with torch.no_grad():
        other.module.loss(EDGES, EDGES)
    fit = Trainer(epochs=1 + rank, verbose=False, device='cpu').fit
    result = course(model, lambda: fit(model, DATA))
    new_head()(*Tables()(*EDGES), *EDGES).backward()
    freed = other.module
    del other
    freed.loss(EDGES, EDGES).backward()
    return result


MISTAKES = []
mistake = MISTAKES.append


@mistake
def past_the_wrapper():
    ddp = DDP(new_model())
    ddp(EDGES, EDGES, return_loss=True).backward()
    ddp.module.loss(EDGES, EDGES)


@mistake
def other_model():
    ddp = DDP(BUIR(USERS, ITEMS, WIDTH))
    ddp.module.loss(EDGES, EDGES)


@mistake
def sparse_too_late():
    ddp = DDP(new_model())
    ddp.module.encoder.sparse = True
    ddp(EDGES, EDGES, return_loss=True)


@mistake
def forward():
    ddp = DDP(new_model())
    ddp.forward(EDGES, EDGES, return_loss=True)


@mistake
def own_loss():
    ddp = DDP(new_model())
    ddp.module.get_embedding(EDGES)[0].sum().backward()


@mistake
def trainer():
    ddp = DDP(BUIR(USERS, ITEMS, WIDTH))
    Trainer(epochs=1, verbose=False, device='cpu').fit(ddp.module, DATA)


@mistake
def head_outside():
    ddp = DDP(Tables())
    new_head()(*ddp(*EDGES), *EDGES)


@mistake
def history_outside():
    ddp = DDP(Tables())
    new_head().requires_grad_(False)(*ddp(*EDGES), *EDGES)


@mistake
def encoder_outside():
    DDP(new_head())(*Tables()(*EDGES), *EDGES)


@mistake
def encoder_bypassed():
    ddp = DDP(Tables())
    DDP(new_head())(*ddp.module(*EDGES), *EDGES)


@mistake
def unfrozen():
    model = new_model()
    model.head.requires_grad_(False)
    ddp = DDP(model)
    model.head.requires_grad_(True)
    ddp(EDGES, EDGES, return_loss=True)


@mistake
def join():
    ddp = DDP(new_model())
    with ddp.join():
        ddp(EDGES, EDGES, return_loss=True)


@mistake
def solved():
    DDP(IALS(USERS, ITEMS, WIDTH))


def refusals(rank):
    messages = {}
    for attempt in MISTAKES:
        try:
            attempt()
        except (InputError, RuntimeError) as error:
            messages[attempt.__name__] = f'{type(error).__name__}: {error}'
    return messages


def wrapped_before_any_of_ours(rank):
    ddp = DDP(Tables())
    try:
        new_head()(*ddp(*EDGES), *EDGES)
    except InputError as error:
        return str(error)


SCENARIOS = {
    'wrapped first': wrapped_before_any_of_ours,  # It must stay the first.
    'own loop': own_loop,
    'uneven': lambda rank: stepped(new_model(), rank),
    'no broadcast': lambda rank: stepped(new_model(), rank, broadcast_buffers=False),
    'no_sync': lambda rank: stepped(new_model(), rank, accumulates=True),
    'own group': lambda rank: stepped(
        new_model(), rank, process_group=dist.new_group()
    ),
    'inductive': lambda rank: stepped(
        InductiveRecDCL(USERS, ITEMS, WIDTH), rank, find_unused_parameters=True
    ),
    'tuned': lambda rank: stepped(new_tuned(), rank),
    'tuned, no_sync': lambda rank: stepped(new_tuned(), rank, accumulates=True),
    'own encoder': own_encoder,
    'two wrappers': two_wrappers,
    'uneven groups': uneven_groups,
    'buir': lambda rank: stepped(BUIR(USERS, ITEMS, WIDTH), rank),
    'vae': lambda rank: stepped(MultVAE(USERS, ITEMS, WIDTH), rank),
    'stored': lambda rank: stored(rank, sparse=False),
    'stored, sparse': lambda rank: stored(rank, sparse=True),
    'same node': same_node,
    'buffers': broadcast_buffers,
    'independent': independent,
    'refusals': refusals,
    'lightning': lightning,
    'lightning, sampled': lambda rank: lightning(rank, [2, 2]),
    'lightning, mixed': lambda rank: lightning(
        rank, precision='bf16-mixed', gradient_clip_val=1.0, accumulate_grad_batches=2
    ),
}


if __name__ == '__main__':
    warnings.simplefilter('ignore')  # Lightning has many.
    rank, results = int(sys.argv[1]), {}
    dist.init_process_group(
        'gloo',
        store=dist.FileStore('store', 2),
        rank=rank,
        world_size=2,
        timeout=timedelta(seconds=60),
    )
    for name, scenario in SCENARIOS.items():
        torch.manual_seed(rank)  # The ranks start from different models.
        results[name] = scenario(rank)
    torch.save(results, f'{rank}.pt')
    dist.destroy_process_group()
