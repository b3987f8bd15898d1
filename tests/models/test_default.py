import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.models.solved.ease import SparseEASE
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import IALS
from pyg_recdcl.nn.scorers import item_norms
from tests.helpers import clustered_frame, random_edges

EDGES = random_edges(90, 200, 1500)
GRAPH = InteractionGraph(EDGES, 90, 200)
X = GRAPH.user_items.to_dense()
USERS = torch.arange(90)
NOISY = pd.concat([clustered_frame(), clustered_frame(bought=2, num_groups=3, seed=1)])
QUICK = {'embedding_dim': 8, 'epochs': 1, 'verbose': False}


def test_sparse_ease_keeps_the_largest_weights_of_the_exact_inverse():
    inverse = (X.T @ X + 25 * X.sum(0).clamp(min=1).sqrt().diag()).inverse()
    exact = torch.eye(200) - inverse / inverse.diag()
    whole, pruned = SparseEASE(90, 200), SparseEASE(90, 200, neighbors=5)
    whole.solve(GRAPH)
    pruned.solve(GRAPH)
    torch.testing.assert_close(whole.scorer(GRAPH)(USERS), X @ exact)
    torch.testing.assert_close(pruned.weight.abs(), exact.T.abs().topk(5).values)


def test_sharpening_squares_the_weights_and_keeps_their_signs_and_length():
    plain, sharp = SparseEASE(90, 200), SparseEASE(90, 200, sharpness=2)
    plain.solve(GRAPH)
    sharp.solve(GRAPH)
    squares = plain.weight * plain.weight.abs()
    expected = squares * plain.weight.norm() / squares.norm()
    assert expected.min() < 0
    torch.testing.assert_close(sharp.weight, expected)


def test_degree_scaled_ials_minimises_its_own_objective_and_folds_users_in():
    model = IALS(90, 200, 4, 2, confidence=5, frequency_power=0.5, activity_power=1)
    for _ in range(200):
        model.iterate(GRAPH)
    table, degree = model.encoder.weight.clone().requires_grad_(), X.sum(0).clamp(min=1)
    ridge = 2 * torch.cat([X.sum(1) / X.sum(1).mean(), (degree / degree.mean()).sqrt()])
    errors = (1 + 4 * X) * (X - table[:90] @ table[90:].T).square()
    (errors.sum() + ridge @ table.square().sum(1)).backward()
    assert table.grad.abs().max() < 0.02 < table.abs().mean()
    folded = model.scorer(GRAPH).embed_histories(GRAPH.user_items.select(USERS[:5]))
    torch.testing.assert_close(folded, model.encoder.weight[:5], atol=1e-3, rtol=0)


def test_a_tiny_edge_weight_does_not_make_an_item_long():
    edges, weight = torch.tensor([[0, 0, 1], [0, 1, 1]]), torch.tensor([1e-6, 2, 2])
    lengths = item_norms(InteractionGraph(edges, 2, 3, weight), -0.5)
    assert lengths.tolist() == pytest.approx([1, 0.5, 0])


def test_a_ruined_encoder_leaves_the_blend_as_good_as_one_without_it():
    ruined, without = (
        with_balance(Recommender('recdcl', **QUICK | more).fit(NOISY).report_['valid'])[
            'both@20'
        ]
        for more in ({'lr': 10}, {'signals': 'ials,projection,propagation,popularity'})
    )
    assert ruined > 0.95 * without > 0.2


@pytest.mark.parametrize('rows', [4, 7, 40])
def test_the_default_copes_with_tiny_data(frame, rows):
    rec = Recommender(verbose=False).fit(frame[:rows])
    lists = rec.recommend(exclude_known=False, k=1)
    assert len(lists) == frame[:rows]['user'].nunique()
    assert lists['score'].notna().all()


def test_what_was_chosen_on_validation_carries_over_to_a_refit():
    first, again = (
        Recommender(**QUICK, refit=refit).fit(NOISY) for refit in (False, True)
    )
    assert again.report_['settings'] == first.report_['settings'] | {'refit': True}
    assert torch.equal(*(rec.model_.blend.weight for rec in (first, again)))
    assert torch.equal(*(rec.model_.vector_blend.weight for rec in (first, again)))
    assert again.split_[0].num_edges / 2 == len(NOISY.drop_duplicates())


def test_what_is_given_is_not_searched(capsys):
    rec = Recommender(confidence=7, epochs=0).fit(NOISY)
    assert rec.report_['settings']['confidence'] == 7
    trials = [line for line in capsys.readouterr().err.splitlines() if 'Chose' in line]
    assert trials
    assert not any('confidence' in line for line in trials)
    with pytest.raises(InputError, match='not from the paper'):
        Recommender('recdcl-hybrid', preset='paper').fit(NOISY)


@pytest.mark.parametrize('model', ['recdcl', 'recdcl-hybrid'])
@pytest.mark.parametrize(
    ('settings', 'message'),
    [
        ({'num_layers': 2}, 'has no num_layers'),
        ({'num_neighbors': [5, 5]}, 'takes no num_neighbors'),
        ({'link_weight': 2, 'signals': 'ials'}, 'link_weight .* signal projection'),
    ],
)
def test_a_setting_without_effect_is_refused(model, settings, message):
    with pytest.raises(InputError, match=message):
        Recommender(model, **settings, **QUICK).fit(NOISY)
