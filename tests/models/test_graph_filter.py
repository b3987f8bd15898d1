import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.solved.graph_filter import GraphFilter
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.solvers import leading_eigenvectors
from pyg_recdcl.ops.sparse import SparseRows
from tests.helpers import clustered_frame, dense_adjacency

# Four groups with a little noise, so that four eigenvalues stand out.
_ODDS = 0.03 + 0.6 * (torch.arange(80).unsqueeze(1) % 4 == torch.arange(40) % 4)
X = torch.bernoulli(_ODDS, generator=torch.Generator().manual_seed(0))
EDGES, USERS = X.nonzero().T, torch.arange(80)
GRAPH = InteractionGraph(EDGES, 80, 40)


@pytest.fixture
def model():
    model = GraphFilter(80, 40, embedding_dim=4)
    model.solve(GRAPH)
    model.blend_weights = {'c0': 0.3, 'c1': -0.2, 'c2': 0.7, 'power': 0.4}
    return model


def test_it_equals_the_formula(model):
    normalized = dense_adjacency(EDGES, 80, 40)[:80, 80:]
    hop, degree = normalized.T @ normalized, X.sum(0)
    values, vectors = (t[..., -4:] for t in torch.linalg.eigh(hop))
    gains = 0.3 - 0.2 * values + 0.7 * values**2
    expected = X * degree**-0.25 @ (hop + vectors * gains @ vectors.T) * degree**0.4
    scorer = model.scorer(GRAPH)
    torch.testing.assert_close(scorer(USERS), expected, atol=1e-4, rtol=0)
    assert scorer.explain(3, 7).total() == pytest.approx(
        float(expected[3, 7]), abs=1e-4
    )


def test_a_hundred_updates_end_at_the_eigenvectors_of_the_last_graph():
    order = torch.randperm(EDGES.size(1), generator=torch.Generator().manual_seed(0))
    model, edges = GraphFilter(80, 40, embedding_dim=4), EDGES[:, order]
    model.solve(InteractionGraph(edges[:, :-300], 80, 40))
    for end in range(edges.size(1) - 297, edges.size(1) + 1, 3):
        users, items = (index.unique() for index in edges[:, end - 3 : end])
        previous, model = model, GraphFilter(80, 40, embedding_dim=4)
        graph = InteractionGraph(edges[:, :end], 80, 40)
        model.update_rows(previous, graph, Changes(users, items, items[:0]))
    normalized = dense_adjacency(EDGES, 80, 40)[:80, 80:]
    values, vectors = (
        t[..., -4:] for t in torch.linalg.eigh(normalized.T @ normalized)
    )
    found = model.eigenvectors * model.eigenvalues @ model.eigenvectors.T
    torch.testing.assert_close(found, vectors * values @ vectors.T, atol=1e-3, rtol=0)


def test_eigenvectors_past_the_rank_are_zero():
    rows = SparseRows.from_pairs(torch.tensor([[0, 0, 1], [0, 1, 2]]), (2, 3))
    values, vectors = leading_eigenvectors(rows, rows.transpose(), 5)
    assert values.tolist() == pytest.approx([2, 1, 0, 0, 0], abs=1e-5)
    assert vectors.norm(dim=0).tolist() == pytest.approx([1, 1, 0, 0, 0], abs=1e-5)


@pytest.mark.parametrize('name', ['graph-filter', 'recdcl-hybrid'])
def test_fitted_coefficients_carry_over_to_a_refit(name):
    def coefficients(**settings):
        rec = Recommender(name, epochs=0, verbose=False, **settings)
        modules = rec.fit(clustered_frame(200)).model_.modules()
        return next(m.blend_weights for m in modules if isinstance(m, GraphFilter))

    signals = {'signals': 'graph-filter,popularity'} if 'hybrid' in name else {}
    fitted = coefficients(**signals)
    assert fitted != coefficients(split='none', **signals)
    assert fitted == coefficients(refit=True, **signals)
