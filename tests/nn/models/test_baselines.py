"""Each baseline against its formula, written out with dense matrices."""

import pytest
import torch
import torch.nn.functional as F
from torch.distributions import Normal, kl_divergence

from pyg_recdcl.nn import models
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.shared import sample_negatives
from tests.helpers import (
    assert_same_gradients,
    dense_adjacency,
    dense_embedding,
    random_edges,
)

EDGES = random_edges(30, 20, 150)
GRAPH = InteractionGraph(EDGES, 30, 20)
ADJ = dense_adjacency(EDGES, 30, 20)
X = (ADJ[:30, 30:] > 0).float()
PAIRS = EDGES[:, :24]
USERS, ITEMS = PAIRS[0], PAIRS[1] + 30


def check(model, formula):
    """The formula must draw its random numbers in the order that the model does."""
    torch.manual_seed(1)
    ours = model.loss(GRAPH, PAIRS)
    torch.manual_seed(1)
    learned = [p for p in model.parameters() if p.requires_grad]
    expected = formula()
    torch.testing.assert_close(ours, expected, rtol=1e-4, atol=1e-5)
    assert_same_gradients(ours, expected, learned[:1], rtol=1e-3, atol=1e-4)


def negatives():
    return sample_negatives(GRAPH, USERS) + 30


def bpr(emb, others):
    margin = (emb[USERS] * emb[ITEMS]).sum(1) - (emb[USERS] * emb[others]).sum(1)
    return -margin.sigmoid().log().mean()


def norms(emb, *rows):
    return sum(emb[r].square().sum().sqrt() for r in rows) / len(USERS)


def info_nce(anchors, candidates, partners, temperature):
    odds = (
        F.cosine_similarity(anchors[:, None], candidates, dim=2) / temperature
    ).exp()
    return -(odds[range(len(anchors)), partners] / odds.sum(1)).log().mean()


def direct_au(emb, weight):
    user, item = F.normalize(emb[USERS]), F.normalize(emb[ITEMS])
    spread = sum(
        torch.pdist(x).square().mul(-2).exp().mean().log() for x in (user, item)
    )
    return (user - item).square().sum(1).mean() + weight * spread / 2


def test_negatives_are_uniform_over_the_items_a_user_lacks():
    counts = sample_negatives(GRAPH, torch.zeros(20_000).long()).bincount(minlength=20)
    torch.testing.assert_close(
        counts / 20_000, F.normalize(1 - X[0], 1, 0), atol=0.01, rtol=0
    )
    assert counts[X[0] > 0].sum() == 0
    full = InteractionGraph(torch.tensor([[0], [0]]), 1, 1)
    assert sample_negatives(full, torch.tensor([0])).tolist() == [0]


def test_bpr_mf():
    model = models.BPRMF(30, 20, 8)
    check(model, lambda: bpr(model.encoder.weight, negatives()))


def test_lightgcn():
    model = models.LightGCN(30, 20, 8, penalty=0.5)
    table = model.encoder.weight

    def formula():
        others, emb = negatives(), dense_embedding(table, EDGES, 30, 2)
        return bpr(emb, others) + 0.5 * norms(table, USERS, ITEMS, others)

    check(model, formula)


def test_ngcf():
    model = models.NGCF(30, 20, 8, penalty=0.5).eval()

    def formula():
        layers, others = [model.encoder.weight], negatives()
        for first, second in zip(model.sums, model.products):
            own, message = layers[-1], ADJ @ layers[-1]
            mixed = first(own + message) + second(own * message)
            layers.append(F.normalize(F.leaky_relu(mixed, 0.2)))
        emb = torch.cat(layers, 1)
        return bpr(emb, others) + 0.5 * norms(emb, USERS, ITEMS, others)

    check(model, formula)


def test_neumf():
    model = models.NeuMF(30, 20, 8).eval()
    product, deep = torch.nn.init.normal_(model.encoder.weight).chunk(2, dim=1)

    def chance(items):
        hidden = model.second(
            model.first(torch.cat([deep[USERS], deep[items]], 1)).relu()
        )
        joined = torch.cat([product[USERS] * product[items], hidden.relu()], 1)
        return model.output(joined).sigmoid()

    check(
        model,
        lambda: -(chance(ITEMS).log() + (1 - chance(negatives())).log()).mean() / 2,
    )


def test_buir():
    model = models.BUIR(30, 20, 8, momentum=0.9)
    online, target, g = model.encoder.weight, model.head.weight, model.predictor
    assert torch.equal(online, target)
    torch.nn.init.normal_(online)
    expected = 0.9 * target + 0.1 * online
    model.after_step()
    torch.testing.assert_close(target, expected)

    def cos(one, other):
        return F.cosine_similarity(g(online[one]), target[other])

    check(model, lambda: (4 - 2 * cos(USERS, ITEMS) - 2 * cos(ITEMS, USERS)).mean())
    user, item = online[USERS], online[ITEMS]
    torch.testing.assert_close(
        model(GRAPH, PAIRS), (g(user) * item + user * g(item)).sum(1)
    )


def test_clrec():
    model = models.CLRec(30, 20, 8)
    table = model.encoder.weight
    check(model, lambda: info_nce(table[USERS], table[ITEMS], range(24), 0.2))


def test_directau():
    model = models.DirectAU(30, 20, 8, uniformity_weight=0.5)
    check(model, lambda: direct_au(model.encoder.weight, 0.5))


def test_dcl():
    model = models.DCL(30, 20, 8, redundancy_weight=0.3)
    table = model.encoder.weight
    unit = table / table.norm(dim=1, keepdim=True)
    cosines = F.cosine_similarity(unit[USERS, :, None], unit[ITEMS, None], dim=0)
    redundancy = cosines[~torch.eye(8).bool()].square().sum()
    check(model, lambda: direct_au(table, 1) + 0.3 * redundancy)


@pytest.mark.parametrize('augmentation', ['ed', 'nd', 'rw'])
def test_sgl(augmentation):
    model = models.SGL(30, 20, 8, num_layers=2, penalty=0.5, augmentation=augmentation)
    model.draw_views(GRAPH)
    table, views = model.encoder.weight, []
    for view in model.views:
        kept = [graph.adj.to_dense()[:30, 30:].nonzero().T for graph in view]
        assert torch.equal(*kept) == (augmentation != 'rw')
        if augmentation == 'nd':
            users, items = (side.unique() for side in kept[0])
            assert kept[0].size(1) == X[users][:, items].sum() < 150
        else:
            assert kept[0].size(1) == 135
        first, second = (dense_adjacency(edges, 30, 20) for edges in kept)
        views.append((table + first @ table + second @ first @ table) / 3)

    def formula():
        others, emb = negatives(), dense_embedding(table, EDGES, 30, 2)
        users = info_nce(views[0][USERS], views[1][:30], USERS, 0.5)
        items = info_nce(views[0][ITEMS], views[1][30:], ITEMS - 30, 0.5)
        penalty = 0.5 * norms(table, USERS, ITEMS, others)
        return 24 * bpr(emb, others) + penalty + 0.05 * 24 * (users + items)

    check(model, formula)


def test_simgcl():
    model = models.SimGCL(30, 20, 8, penalty=0.5)
    table, rows = model.encoder.weight, torch.cat([USERS.unique(), ITEMS.unique()])

    def noisy(x):
        return x + 0.1 * x.sign() * F.normalize(torch.rand_like(x))

    def view():
        first = noisy(ADJ @ table)
        return (first[rows] + noisy((ADJ @ first)[rows])) / 2

    def formula():
        emb = (ADJ @ table + ADJ @ ADJ @ table) / 2
        loss = bpr(emb, negatives()) + 0.5 * norms(emb, USERS, ITEMS)
        one, other = view(), view()
        for side in (rows < 30, rows >= 30):
            loss = loss + 0.5 * info_nce(one[side], other[side], range(side.sum()), 0.2)
        return loss

    check(model, formula)


def test_mult_vae():
    model = models.MultVAE(30, 20, 8).eval()
    model.steps += 19_999

    def formula():
        mean, log_variance = model.encoder(F.normalize(X[USERS])).chunk(2, dim=1)
        posterior = Normal(mean, (log_variance / 2).exp())
        latent = mean + 0.01 * torch.randn_like(mean) * posterior.scale
        nll = -(X[USERS] * model.decoder(latent).softmax(1).log()).sum(1)
        return (nll + 0.1 * kl_divergence(posterior, Normal(0, 1)).sum(1)).mean()

    check(model, formula)


def test_recvae():
    model = models.RecVAE(30, 20, 8).eval()

    def encode(encoder):
        layers = [F.normalize(X[USERS])]
        for linear, norm in zip(encoder.linears, encoder.norms):
            summed = linear(layers[-1]) + sum(layers[1:])
            layers.append(norm(summed * summed.sigmoid()))
        return Normal(
            encoder.mean(layers[-1]), (encoder.log_variance(layers[-1]) / 2).exp()
        )

    def formula():
        posterior = encode(model.encoder)
        z = posterior.loc + 0.01 * torch.randn(24, 8) * posterior.scale
        parts = {
            0.15: Normal(0, 1),
            0.75: encode(model.head),
            0.1: Normal(0, 148.41316),
        }
        prior = sum(share * part.log_prob(z).exp() for share, part in parts.items())
        nll = -(X[USERS] * model.decoder(z).softmax(1).log()).sum(1)
        kl = (posterior.log_prob(z) - prior.log()).sum(1)
        return (nll + 0.005 * X[USERS].sum(1) * kl).mean()

    check(model, formula)
    trained = []
    for pairs in model.epoch_passes(GRAPH):
        model.zero_grad()
        model.loss(GRAPH, pairs).backward()
        trained.append(
            {n[:7] for n, p in model.named_parameters() if p.grad is not None}
        )
    assert trained == [{'encoder'}] * 3 + [{'decoder'}]
    torch.testing.assert_close(model.head.state_dict(), model.encoder.state_dict())


def solved_scores(model, epochs=1):
    for _ in range(epochs):
        assert list(model.epoch_passes(GRAPH)) == []
    return model.scorer(GRAPH)(torch.arange(30))


def test_ease():
    inverse = (X.T @ X + 3 * torch.eye(20)).inverse()
    weight = torch.eye(20) - inverse / inverse.diag()
    torch.testing.assert_close(solved_scores(models.EASE(30, 20, 3)), X @ weight)


def test_itemknn():
    counts = X.sum(0)
    weight = (X.T @ X / ((counts[:, None] * counts).sqrt() + 2 + 1e-6)).fill_diagonal_(
        0
    )
    torch.testing.assert_close(solved_scores(models.ItemKNN(30, 20, 99, 2)), X @ weight)
    pruned = models.ItemKNN(30, 20, 4, 2)
    solved_scores(pruned)
    kept = pruned.scorer(GRAPH).similar_items(torch.arange(20))
    torch.testing.assert_close(kept.sum(0), weight.topk(4, dim=0).values.sum(0))


def test_ials_reaches_a_stationary_point_of_its_objective():
    model = models.IALS(30, 20, 6, regularization=2, confidence=5)
    scores = solved_scores(model, epochs=150)
    table = model.encoder.weight.clone().requires_grad_()
    errors = (1 + 4 * X) * (X - table[:30] @ table[30:].T).square()
    (errors.sum() + 2 * table.square().sum()).backward()
    assert table.grad.abs().max() < 0.01 < table.abs().mean()
    folded = model.scorer(GRAPH).score_histories(GRAPH.user_items)
    torch.testing.assert_close(folded, scores, atol=1e-3, rtol=0)
    assert abs(model.scorer(GRAPH).explain(3, 4).own) < 1e-3


WEIGHTED = InteractionGraph(EDGES, 30, 20, torch.linspace(0.1, 3, EDGES.size(1)))
W = WEIGHTED.user_items.to_dense()


def test_weighted_itemknn_is_a_cosine():
    model = models.ItemKNN(30, 20, 99)
    model.solve(WEIGHTED)
    cosines = (F.normalize(W.T) @ F.normalize(W.T).T).fill_diagonal_(0)
    torch.testing.assert_close(model.scorer(WEIGHTED)(torch.arange(30)), W @ cosines)


def test_weighted_ials_is_that_of_hu_koren_and_volinsky():
    model = models.IALS(30, 20, 6, regularization=2, confidence=5)
    for _ in range(300):
        model.iterate(WEIGHTED)
    table = model.encoder.weight.clone().requires_grad_()
    errors = (1 + 4 * W) * (X - table[:30] @ table[30:].T).square()
    (errors.sum() + 2 * table.square().sum()).backward()
    assert table.grad.abs().max() < 0.01 < table.abs().mean()
    assert abs(model.scorer(WEIGHTED).explain(3, 4).own) < 1e-3
