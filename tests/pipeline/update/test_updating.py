import copy

import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.solved.ease import SparseEASE
from pyg_recdcl.models.solved.ials import IALS
from pyg_recdcl.nn.graph import InteractionGraph
from tests.helpers import clustered_frame, random_edges

FRAME = clustered_frame(120)
FANS = [f'u{n}' for n in range(1, 80, 4)]
NEW = pd.DataFrame(
    [*((fan, 'fresh') for fan in FANS), *(('ann', f'g2-{n}') for n in range(5))],
    columns=['user', 'item'],
)


@pytest.mark.parametrize(
    'settings',
    [
        {'model': 'ials'},
        {'link_weight': 1},
        {'signals': 'ials,popularity'},
        {'model': 'recdcl-hybrid'},
    ],
    ids=str,
)
def test_only_changed_rows_are_solved_unless_all_are_asked_for(settings):
    def factors(rec):
        model = next(m for m in rec.model_.modules() if isinstance(m, IALS))
        return model.vectors(None)[0][: FRAME['user'].nunique()]

    rec = Recommender(
        **settings, embedding_dim=4, epochs=3, split='none', verbose=False
    )
    rec.fit(FRAME)
    quick, full = copy.copy(rec).update(NEW), copy.copy(rec).update(NEW, full=True)
    has_moved = (factors(quick) != factors(rec)).any(1)
    assert set(rec.users_[has_moved.numpy()]) == set(FANS)
    assert (factors(full) != factors(rec)).any(1).all()
    for updated in (quick, full):
        assert set(updated.recommend('ann', k=4)['item'].str[:2]) == {'g2'}
        assert 'fresh' in updated.recommend('u101', k=5)['item'].tolist()


def test_updated_item_item_weights_are_those_of_a_whole_solve():
    graph = InteractionGraph(random_edges(60, 30, 400), 60, 30)
    whole, updated = (SparseEASE(60, 30, sharpness=2) for _ in range(2))
    whole.solve(graph)
    items = torch.tensor([3, 17])
    updated.update_rows(whole, graph, Changes(items, items, items))
    torch.testing.assert_close(
        updated.weight_matrix().to_dense(), whole.weight_matrix().to_dense()
    )


def test_item_item_weights_keep_their_scale_as_the_graph_grows():
    edges, items = random_edges(60, 30, 400), torch.arange(30)
    model = SparseEASE(60, 30, sharpness=2)
    model.solve(InteractionGraph(edges[:, :100], 60, 30))
    for end in range(130, 401, 30):
        graph = InteractionGraph(edges[:, :end], 60, 30)
        previous, model = model, SparseEASE(60, 30, sharpness=2)
        model.update_rows(previous, graph, Changes(items, items, items))
    previous.solve(graph)
    torch.testing.assert_close(
        model.weight_matrix().to_dense(), previous.weight_matrix().to_dense()
    )


def test_the_command_solves_everything_with_no_new_events(recdcl):
    rec = Recommender('ials', epochs=1, verbose=False).fit(FRAME, out='run')
    assert recdcl('update', 'run', '--full', '--json').json['interactions'] == 0
    assert not torch.equal(
        Recommender.load('run').model_.encoder.weight, rec.model_.encoder.weight
    )
