"""The benchmark of other libraries, with a stand-in for a peer."""

import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.peers.settings import Task
from benchmarks.peers.tuning import held_out_parts, score_lists, tune_and_test
from benchmarks.peers.worker import Log
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.tuning.search import Space

# It lists the item that follows a user's last, but only with the right stride, and
# only in its second round.
STAND_IN = """
import numpy as np
from benchmarks.peers.worker import work

class Peer:
    version = 'stand-in'

    def __init__(self, log, stride):
        self.log, self.stride, self.rounds = log, stride, 0

    def train(self, rounds):
        self.rounds += rounds

    def recommend(self):
        order = np.lexsort((self.log.time, self.log.user))
        histories = self.log.item[order].reshape(200, -1)
        follower = np.empty(200, dtype=int)
        follower[histories[:, 0]] = histories[:, 1]
        items = histories[self.log.tested_users, -1:]
        for _ in range(self.stride * (self.rounds == 2)):
            items = follower[items]
        return items

work(Peer)
"""


@pytest.fixture
def parts():
    """User u takes the items u to u + 4, of a ring of 200."""
    rows = (f'u{u},i{(u + step) % 200}\n' for u in range(200) for step in range(5))
    Path('ring.csv').write_text('user,item\n' + ''.join(rows))
    return held_out_parts('ring.csv', 'last')


def test_lists_are_scored_by_their_places_without_padding_or_known_items(parts):
    evaluator = Evaluator(parts[1], [2])
    target = evaluator.targets[1].numpy()
    users, items = parts[1]['user', 'item'].edge_index.numpy()
    known = items[np.unique(users, return_index=True)[1]]
    is_taken = np.eye(200, dtype=bool)[target]
    is_taken[users, items] = True
    wrong = is_taken.argmin(1)
    lists = np.stack([known, np.full(200, -1), wrong, target], axis=1)
    scores = score_lists(evaluator, lists)
    assert scores == pytest.approx({'recall@2': 1, 'ndcg@2': 1 / np.log2(3)})


@pytest.mark.parametrize(('minutes', 'trials'), [(30, 3), (0, 1)])
def test_the_search_finds_the_planted_setting_if_it_has_time(parts, minutes, trials):
    space = Space({'stride': [50, 1, 70]}, start={'stride': 50})
    command, task = [sys.executable, '-c', STAND_IN], Task('', 'last', 10, minutes)
    results = tune_and_test(command, space, *parts, task)
    assert len(results['trials']) == trials
    if minutes:
        assert (results['settings'], results['rounds']) == ({'stride': 1}, 2)
        assert results['valid'] == results['test'] == [100, 100]
    assert results['stopped_by'] == ('no_gain' if minutes else 'max_minutes')


def test_an_events_weight_halves_with_each_half_life():
    log = Log(None, None, np.array([0.0, 2.0, 4.0]), None)  # The mean age is 2.
    assert log.weights(0.5).tolist() == [1 / 16, 1 / 4, 1]
    assert log.weights(None).tolist() == [1, 1, 1]
