"""Validation, linear algebra and serving off the CPU. Like checks.py, these need a
process of their own: pytest tests/standin/checks_scoring.py
"""

import pytest
import torch
from torch.testing import assert_close

from pyg_recdcl import Recommender
from pyg_recdcl.errors import DivergedError
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.models.signals.history import heaviest
from pyg_recdcl.models.solved.ease import SparseEASE
from pyg_recdcl.ops import devices, ranking, sparse
from pyg_recdcl.ops.solvers import orthonormal, principal_axes
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.training import hardware
from tests import helpers
from tests.standin import device


@pytest.fixture(autouse=True)
def on_the_device():
    with device.running():
        yield


@pytest.fixture
def like_cuda(monkeypatch):
    """Gives the stand-in float64, and counts it among the devices that factorise."""
    monkeypatch.setattr(device.Backend, 'has_float64', True)
    monkeypatch.setattr(devices, '_WITH_LINEAR_ALGEBRA', ('cpu', device.NAME))


def traffic(action):
    """What an action returns, its reads from the device, and its uploads."""
    device.waits.clear()
    device.transfers.clear()
    device.counts.clear()
    return action(), device.waits.total(), len(device.transfers)


def random_matrix(*shape):
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


def random_rows(place):
    edges = helpers.random_edges(30, 20, 200)
    entries = (t.to(place) for t in (*edges, random_matrix(edges.size(1)).abs()))
    return SparseRows.from_entries(*entries, (30, 20))


@pytest.mark.parametrize('chunk_size', [1, 7, None])
@pytest.mark.parametrize('max_users', [25, None])
def test_a_validation_reads_three_times_and_uploads_nothing(
    split, chunk_size, max_users
):
    scores = random_matrix(60, 40)
    here = Evaluator(split[1]).sample(max_users)
    there = Evaluator(split[1], device=device.DEVICE, chunk_size=chunk_size)
    there, uploaded = there.sample(max_users), scores.to(device.DEVICE)
    found, reads, uploads = traffic(lambda: there(lambda users: uploaded[users]))
    assert found == here(lambda users: scores[users])
    assert (reads, uploads) == (3, 0)
    top_items = there.top_items(lambda users: uploaded[users])
    assert there.means(top_items) == found


@pytest.mark.parametrize('fault', [torch.nan, torch.inf])
@pytest.mark.parametrize('user', [0, 59])
def test_a_score_that_is_not_finite_is_noticed_in_any_chunk(split, fault, user):
    scores = random_matrix(60, 40)
    scores[user] = fault
    scores = scores.to(device.DEVICE)
    evaluator = Evaluator(split[1], device=device.DEVICE, chunk_size=7)
    with pytest.raises(DivergedError):
        evaluator(lambda users: scores[users])


def test_chunks_are_larger_than_on_a_cpu_and_bounded():
    def chunk_sizes(place):
        def score(users):
            sizes.append(len(users))
            raise InterruptedError

        sizes, users = [], torch.arange(5000, device=place)
        with pytest.raises(InterruptedError):
            ranking.best_items(score, users, 50_000, 10)
        return sizes[0]

    assert 10 * chunk_sizes('cpu') < chunk_sizes(device.DEVICE) <= 300e6 / (4 * 50_000)


def test_item_weights_are_solved_in_one_block():
    edges, scores = helpers.random_edges(80, 200, 1500), []
    for place in ('cpu', device.DEVICE):
        model = SparseEASE(80, 200, steps=3).to(place)
        graph = model.graph(edges)
        traffic(lambda: model.solve(graph))  # noqa: B023
        products = sum(n for name, n in device.counts.items() if 'bag' in name)
        scores.append(model.scorer(graph)(torch.arange(80, device=place)).cpu())
    assert products == 2 * 3
    assert_close(*scores)


@pytest.mark.parametrize('is_like_cuda', [False, True])
def test_only_a_device_that_lacks_them_sends_factorisations_away(request, is_like_cuda):
    if is_like_cuda:
        request.getfixturevalue('like_cuda')
    x = random_matrix(50, 6)
    there = x.to(device.DEVICE)
    found, reads, uploads = traffic(
        lambda: (*principal_axes(there), orthonormal(there))
    )
    assert (reads, uploads) == ((0, 0) if is_like_cuda else (2, 3))
    assert_close([t.cpu() for t in found], [*principal_axes(x), orthonormal(x)])


@pytest.mark.parametrize('log', [helpers.clustered_frame(), helpers.shop_log(120)])
def test_a_hybrid_with_float64_on_the_device_scores_as_on_the_cpu(like_cuda, log):
    settings = {'embedding_dim': 8, 'epochs': 1, 'precision': 'fp32', 'verbose': False}
    here, there = (
        Recommender('recdcl-hybrid', device=name, **settings).fit(log)
        for name in ('cpu', device.NAME)
    )
    assert there.report_['test'] == pytest.approx(here.report_['test'], abs=0.01)
    assert there.history_['loss'].iloc[-1] == pytest.approx(
        here.history_['loss'].iloc[-1], rel=1e-3
    )


@pytest.mark.parametrize('most', [3, 100])
def test_the_heaviest_entries_are_found_without_a_wait(most):
    rows = random_rows(device.DEVICE)
    found, reads, _ = traffic(lambda: heaviest(rows, most))
    dense = random_rows('cpu').to_dense()
    least = dense.topk(min(most, 20)).values[:, -1:]
    assert_close(found.to_dense().cpu(), dense * (dense >= least))
    assert not reads


def test_no_call_of_embedding_bag_gets_too_many_entries(monkeypatch):
    monkeypatch.setattr(sparse, '_MOST_ENTRIES_IN_A_BAG_CALL', 23)
    here, there = random_rows('cpu'), random_rows(device.DEVICE)
    left, right = random_matrix(50, 4).split([30, 20])
    x, y = left.to(device.DEVICE), right.to(device.DEVICE)
    (product, entries), reads, _ = traffic(
        lambda: (there.matmul(y), there.entry_products(x, y))
    )
    calls = [n for name, n in device.counts.items() if 'bag' in name]
    assert calls == [-(-here.num_entries // 23)] * 2
    assert not reads
    assert_close(product.cpu(), here.to_dense() @ right)
    assert_close(entries.cpu(), (left @ right.T)[here.row, here.col])


def test_serving_takes_the_cpu_unless_asked(frame, recdcl, monkeypatch):
    monkeypatch.setattr(hardware, '_AUTOMATIC', (device.NAME,))
    rec = Recommender('ials', embedding_dim=4, epochs=1, verbose=False)
    assert rec.fit(frame, out='run').model_.device == device.DEVICE
    assert Recommender.load('run').model_.device.type == 'cpu'
    assert Recommender.load('run', 'auto').model_.device == device.DEVICE

    def uses_the_device(*command):
        traffic(lambda: recdcl(*command))
        return device.counts.total() > 0

    frame.head(3).to_csv('pairs.csv', index=False)
    for name, *flags in (
        ('recommend', '--user', 'u1'),
        ('score', 'pairs.csv'),
        ('similar', '--item', 'g0-1'),
        ('together', '--item', 'g0-1'),
        ('explain', '--user', 'u1', '--item', 'g0-1'),
    ):
        assert not uses_the_device(name, 'run', *flags)
        assert uses_the_device(name, 'run', *flags, '--device', 'auto')
    assert uses_the_device('update', 'run', '--full')
    assert Recommender.rollback('run').model_.device.type == 'cpu'
