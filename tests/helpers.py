"""Small data, and the formulas written out with dense matrices."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import torch
import torch.nn.functional as F

from pyg_recdcl import Recommender


def clustered_frame(num_users=60, num_groups=4, group_size=10, bought=6, seed=0):
    """Users who each buy within one group of items."""
    rng = np.random.default_rng(seed)
    rows = [
        (f'u{user}', f'g{user % num_groups}-{item}')
        for user in range(num_users)
        for item in rng.choice(group_size, bought, replace=False)
    ]
    return pd.DataFrame(rows, columns=['user', 'item'])


def random_edges(num_users, num_items, num_edges, seed=0):
    """Distinct pairs. The last user and the last item have none."""
    generator = torch.Generator().manual_seed(seed)
    keys = torch.randperm((num_users - 1) * (num_items - 1), generator=generator)
    keys = keys[:num_edges]
    return torch.stack([keys // (num_items - 1), keys % (num_items - 1)])


def pair_set(pairs):
    return set(map(tuple, pairs.T.tolist()))


def dense_adjacency(edge_index, num_users, num_items, weight=None):
    adj = torch.zeros(num_users + num_items, num_users + num_items)
    weight = torch.ones(edge_index.size(1)) if weight is None else weight
    adj.index_put_((edge_index[0], edge_index[1] + num_users), weight, accumulate=True)
    adj = adj + adj.T
    scale = adj.sum(1).rsqrt().nan_to_num(posinf=0)
    return scale[:, None] * adj * scale


def dense_embedding(table, edge_index, num_users, num_layers, weight=None):
    adj = dense_adjacency(edge_index, num_users, len(table) - num_users, weight)
    layers = [adj.matrix_power(n) @ table for n in range(num_layers + 1)]
    return torch.stack(layers).mean(0)


def standardize(x):
    return (x - x.mean(0)) / (x.var(0, unbiased=False) + 1e-5).sqrt()


def project(projector, x):
    x = x / x.norm(dim=1, keepdim=True)
    for n in range(2):
        x = standardize(x @ projector.linears[n].weight.T)
        x = (x * projector.scale[n] + projector.shift[n]).relu()
    return standardize(x @ projector.linears[2].weight.T)


def uibt(user_z, item_z, gamma):
    c = user_z.T @ item_z / len(user_z)
    off_diagonal = c[~torch.eye(len(c), dtype=torch.bool)]
    return (((1 - c.diag()) ** 2).sum() + gamma * (off_diagonal**2).sum()) / len(c)


def uuii(user_z, item_z, a=1.0, c=1e-7, e=4, diagonal=True):
    kept = ~torch.eye(user_z.size(1), dtype=torch.bool) | diagonal
    return (
        sum(((a * z.T @ z + c) ** e)[kept].mean().log() for z in (user_z, item_z)) / 2
    )


def bcl(predictor, user, item, user_history, item_history, tau):
    def pull(x, y, history):
        target = (tau * history + (1 - tau) * y).detach()
        return F.cosine_similarity(
            x @ predictor.weight.T + predictor.bias, target
        ).mean()

    return -(pull(user, item, item_history) + pull(item, user, user_history)) / 2


def assert_same_gradients(ours, reference, inputs, **tolerance):
    torch.testing.assert_close(ours, reference, **tolerance)
    torch.testing.assert_close(
        torch.autograd.grad(ours, inputs, retain_graph=True),
        torch.autograd.grad(reference, inputs, retain_graph=True),
        **tolerance,
    )


def assert_same_weights(one, other):
    torch.testing.assert_close(one.state_dict(), other.state_dict(), rtol=0, atol=0)


SMALL = {
    'preset': 'paper',
    'embedding_dim': 16,
    'batch_size': 64,
    'lr': 0.02,
    'verbose': False,
}


def group_of(user):
    """The prefix of the items that a user of ``clustered_frame`` likes."""
    return f'g{int(user[1:]) % 4}'


DAY = 86400


def shop_log(num_users=240, seed=0):
    """Users buy within their group for 100 days. In each group, item n is in fashion
    around day 10 n, and each user buys one staple every so often."""
    rng = np.random.default_rng(seed)
    rows = []
    for user in range(num_users):
        for day in rng.integers(100, size=9):
            odds = 0.02 + np.exp(-((np.arange(12) * 10 - day) ** 2) / 400)
            item = rng.choice(12, p=odds / odds.sum())
            rows.append((f'u{user}', f'g{user % 4}-{item}', day))
        days = rng.integers(100, size=5)
        rows += [(f'u{user}', f'staple-{user % 30}', day) for day in days]
    log = pd.DataFrame(rows, columns=['user', 'item', 'timestamp'])
    return log.assign(timestamp=1_700_006_400 + DAY * log['timestamp'])


def news_log(days=60, num_users=60, seed=0):
    """Six articles come out each day, and are read on that day and the next. A reader
    takes two a day, of which most are of the reader's own third."""
    rng = np.random.default_rng(seed)
    rows = []
    for day in range(days):
        for user in rng.choice(num_users, 15, replace=False):
            for hour in rng.choice(24, 2, replace=False):
                published = max(0, day - (rng.random() < 0.45))
                topic = user % 3 if rng.random() < 0.9 else rng.integers(3)
                item = f'a{published}-{topic}-{rng.integers(2)}'
                rows.append((f'u{user}', item, day * DAY + hour * 3600))
    log = pd.DataFrame(rows, columns=['user', 'item', 'timestamp'])
    log = log.sort_values('timestamp', ignore_index=True)
    return log.assign(timestamp=1_700_006_400 + log['timestamp'])


def item_titles(size=10, words=('green tea', 'road bike', 'wool sock', 'oil paint')):
    """A row for each item of ``clustered_frame``, and for more past a size of 10."""
    rows = [
        (f'g{g}-{n}', f'{word} no{g}x{n}')
        for g, word in enumerate(words)
        for n in range(size)
    ]
    return pd.DataFrame(rows, columns=['item', 'title'])


MARKUP = '<img src=x onerror=alert(1)>'


def marked_up_shop(**options):
    """A fitted model in which one user's id and every title hold markup."""
    words = [
        f'{word} {MARKUP}'
        for word in ('green tea', 'road bike', 'wool sock', 'oil paint')
    ]
    items = item_titles(words=words).assign(shelf=list('ab') * 20)
    rec = Recommender('recdcl', embedding_dim=8, epochs=2, verbose=False)
    return rec.fit(clustered_frame().replace('u0', MARKUP), items=items, **options)


def python_path():
    """The checkout, before whatever the caller's environment has."""
    paths = [str(Path(__file__).parents[1]), os.environ.get('PYTHONPATH')]
    return os.pathsep.join(filter(None, paths))
