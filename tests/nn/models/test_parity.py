"""Five steps of Adam, by our model and by the formulas written out.

The formulas are checked against the authors' numbers where those are at hand. They also
made parity.json, which any clone checks; running this file as a script makes it anew.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch

from pyg_recdcl import RecDCL
from tests import helpers

EXPECTED = Path(__file__).with_name('parity.json')
BATCH_SIZES = {'small': 12, 'large': 40}
TERMS = ('uibt', 'uuii', 'bcl', 'loss')


def our_terms(propagation, model, edges, pairs):
    model.propagation = propagation
    return model.loss_terms(model.graph(edges), pairs)


OURS = [
    pytest.param(partial(our_terms, name), id=name)
    for name in ('auto', 'lgconv', 'sparse', 'dense')
]


def direct_terms(model, edges, pairs):
    bcl = model.head.bcl
    emb = helpers.dense_embedding(model.encoder.weight, edges, 30, 2)
    user, item = emb[pairs[0]], emb[pairs[1] + 30]
    z = [helpers.project(model.head.projector, side) for side in (user, item)]
    histories = bcl.user_history[pairs[0]], bcl.item_history[pairs[1]]
    bcl.user_history[pairs[0]], bcl.item_history[pairs[1]] = (
        user.detach(),
        item.detach(),
    )
    terms = (
        helpers.uibt(*z, 0.01),
        helpers.uuii(*z),
        helpers.bcl(bcl.predictor, user, item, *histories, tau=0.1),
    )
    return dict(zip(TERMS, [*terms, terms[0] + 0.2 * terms[1] + 5 * terms[2]]))


def five_steps(known, terms_of):
    model, edges = RecDCL(30, 20, 16), known['edge_index']
    start = {
        'encoder.weight': torch.cat([known['user_table'], known['item_table']]),
        'head.bcl.user_history': known['user_history'],
        'head.bcl.item_history': known['item_history'],
        'head.bcl.predictor.weight': known['predictor_weight'],
        'head.bcl.predictor.bias': known['predictor_bias'],
        **{f'head.projector.linears.{n}.weight': known[f'w{n + 1}'] for n in range(3)},
    }
    model.load_state_dict(model.state_dict() | start)
    optimizer = torch.optim.Adam(model.parameters(), lr=1e-3, weight_decay=1e-7)
    found, losses = dict(zip(['user_out', 'item_out'], model.get_embedding(edges))), []
    for pairs in known['batches']:
        optimizer.zero_grad()
        terms = terms_of(model, edges, pairs)
        terms['loss'].backward()
        if not losses:
            found['user_grad'], found['item_grad'] = (
                model.encoder.weight.grad.clone().split([30, 20])
            )
            found['w1_grad'] = model.head.projector.linears[0].weight.grad.clone()
        optimizer.step()
        losses.append([terms[name].item() for name in TERMS])
    return found | {'losses': torch.tensor(losses)}


def own_start(batch_size):
    rng = np.random.RandomState(0)  # Its stream never changes.
    rows = {'user_table': 30, 'item_table': 20, 'user_history': 30, 'item_history': 20}
    rows |= dict.fromkeys(['w1', 'w2', 'w3', 'predictor_weight'], 16)
    start = {name: rng.normal(0, 0.25, (size, 16)) for name, size in rows.items()}
    start['predictor_bias'] = rng.normal(0, 0.1, 16)
    edges = np.stack(np.divmod(rng.permutation(29 * 19)[:120], 19))
    batches = [edges[:, rng.permutation(120)[:batch_size]] for _ in range(5)]
    start |= {'edge_index': edges, 'batches': np.stack(batches)}
    return {name: torch.from_numpy(values) for name, values in start.items()}


@pytest.mark.parametrize('terms_of', [*OURS, direct_terms])
@pytest.mark.parametrize('size', BATCH_SIZES)
def test_five_steps_match_the_authors_numbers(shared, size, terms_of):
    with np.load(shared / f'recdcl_expected_{size}_batch.npz') as file:
        known = {name: torch.from_numpy(file[name]) for name in file}
    for name, ours in five_steps(known, terms_of).items():
        torch.testing.assert_close(ours, known[name].to(ours), rtol=0, atol=1e-4)


@pytest.mark.parametrize('terms_of', OURS)
@pytest.mark.parametrize('size', BATCH_SIZES)
def test_five_steps_match_the_stored_losses(size, terms_of):
    losses = five_steps(own_start(BATCH_SIZES[size]), terms_of)['losses']
    expected = torch.tensor(json.loads(EXPECTED.read_text())[size])
    torch.testing.assert_close(losses, expected, rtol=0, atol=1e-4)


if __name__ == '__main__':
    made = {
        size: five_steps(own_start(batch_size), direct_terms)['losses']
        .double()
        .round(decimals=6)
        .tolist()
        for size, batch_size in BATCH_SIZES.items()
    }
    EXPECTED.write_text(json.dumps(made) + '\n')
