"""Small logs for the two-stage model, and their events as dense matrices."""

import pandas as pd
import torch

from pyg_recdcl.data.event_log import EventLog
from pyg_recdcl.models.retrieval.examples import Examples
from pyg_recdcl.models.two_stage import TwoStageModel
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.item_inputs import ItemInputs
from pyg_recdcl.nn.models.calibrated import HeldOut
from pyg_recdcl.ops.sparse import SparseRows

HALF_LIVES = {
    'half_life': 20,
    'trend_half_life': 4,
    'repeat_half_life': 8,
    'history_half_life': 16,
}
DATED_DEFAULT = 'ials,popularity,trend,low-rank-text,encoder'
DATED_HYBRID = 'ials,neighbors,transitions,popularity,trend,repeats,text,encoder'
PAIRS_DEFAULT = 'ials,projection,propagation,popularity,encoder'
PAIRS_HYBRID = 'ials,propagation,ease,graph-filter,popularity,encoder'


class World:
    """Events on days 0 to 40, in four groups of users and items. The last user and the
    last item have none."""

    def __init__(self, users=30, items=24, events=260, dated=True, unit=1.0, seed=0):
        generator = torch.Generator().manual_seed(seed)
        user = torch.randint(users - 1, (events,), generator=generator)
        place = torch.rand(events, generator=generator) ** 2 * (items // 4)
        strays = torch.rand(events, generator=generator) < 0.2
        item = (4 * place.long() + (user + strays) % 4) % (items - 1)
        day = torch.randint(21, (events,), generator=generator) * 2.0
        self.shape, self.dated, self.unit = (users, items), dated, unit
        self.events = pd.DataFrame({'user': user, 'item': item, 'day': day})

    def graph(self, events=None, shape=None):
        events, shape = self.events if events is None else events, shape or self.shape
        pairs = events.groupby(['user', 'item'])['day'].agg(['min', 'max', 'size'])
        edges = torch.tensor(pairs.index.to_frame().to_numpy().T)
        items = torch.arange(shape[1])
        words = torch.stack([items.repeat(2), torch.cat([items % 4, 4 + items % 7])])
        inputs = ItemInputs((shape[1], 11), words)
        if not self.dated:
            return InteractionGraph(edges, *shape, item_inputs=inputs)
        first, last, count = torch.tensor(pairs.to_numpy()).double().T
        columns = {'time': first * self.unit, 'last_time': last * self.unit}
        log = torch.tensor(events.to_numpy()).double().T
        log = EventLog(log[:2].long(), log[2] * self.unit)
        columns['count'] = count
        return InteractionGraph(edges, *shape, None, columns, inputs, log)

    def model(self, signals, shape=None, **settings):
        """Not yet solved."""
        if self.dated:
            settings = {n: v * self.unit for n, v in HALF_LIVES.items()} | settings
        settings = {'embedding_dim': 6, 'regularization': 3.0} | settings
        torch.manual_seed(0)
        return TwoStageModel(*shape or self.shape, signals, **settings).eval()

    def solved(self, signals, **settings):
        model, graph = self.model(signals, **settings), self.graph()
        model.prepare(graph)
        return model, graph

    def held_out(self, graph, events=None):
        """Further events of the same kind, without those that the graph has."""
        events = World(*self.shape, events or len(self.events) // 3, seed=1).events
        pairs = torch.tensor(events[['user', 'item']].drop_duplicates().to_numpy().T)
        targets = SparseRows.from_pairs(pairs[:, ~graph.has(*pairs)], self.shape)
        return HeldOut(torch.arange(self.shape[0]), targets, graph.user_items)

    def dense(self, values=1.0, reduce='sum'):
        """Reduces a value for each event to a matrix of users by items."""
        groups = self.events.assign(value=values).groupby(['user', 'item'])['value']
        found = groups.agg(reduce)
        places = tuple(torch.tensor(found.index.to_frame().to_numpy().T))
        return torch.zeros(self.shape).index_put_(
            places, torch.tensor([*found]).float()
        )


def randomised(model):
    """Gives every weight of both stages an effect."""
    generator = torch.Generator().manual_seed(0)

    def noise(tensor):
        return torch.randn(tensor.shape, generator=generator)

    model.blend.weight.add_(0.1 * noise(model.blend.weight))
    if (ranker := model.ranker) is not None:
        for weight in (ranker.direct, ranker.hidden, ranker.bias, ranker.output):
            weight.copy_(0.3 * noise(weight))
        ranker.scale.fill_(0.5)
    return model


@torch.no_grad()
def term_values(model, graph):
    """Each term, as a matrix of users by items."""
    known = model.term_set(graph).for_users(torch.arange(graph.num_users))
    items = torch.arange(graph.num_items).expand(graph.num_users, -1)
    return dict(zip(model.blend.priors, known.features(items).unbind(2)))


def planted_examples(features, logits, context=None):
    """One target for each user, drawn from the softmax of the logits."""
    hits = torch.zeros_like(logits).scatter_(1, logits.softmax(1).multinomial(1), 1)
    context = torch.randn(len(hits), 4) if context is None else context
    return Examples(
        features,
        context,
        torch.zeros_like(hits),
        hits,
        hits.sum(1),
        torch.arange(len(hits)),
    )
