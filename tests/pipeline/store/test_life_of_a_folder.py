"""Any order of updates, saves and the rest agrees with a plain model of the log."""

import shutil
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from tests.helpers import DAY

START = 1_700_006_400
USERS, ITEMS = ['ann@shop', 'bob@shop', 'cy@shop', 'dee@shop'], ['tea', 'mug', 'jam']


class Event(NamedTuple):
    user: str
    item: str
    timestamp: int
    quantity: int


FIRST = [
    Event(user, ITEMS[(day + n) % 3], START + day * DAY, 1)
    for day in range(20)
    for n, user in enumerate(['stays', 'stays too', *USERS[:2]])
    if n < 2 or day % 9 == 0
]
# Days before the twentieth are late, and few choices make equal lines likely.
PURCHASES = st.builds(
    Event,
    st.sampled_from(USERS),
    st.sampled_from([*ITEMS, 'pot']),
    st.sampled_from([START + day * DAY for day in (9, 20, 21)]),
    st.just(1),
)


def without(log, users):
    return Counter({event: n for event, n in log.items() if event.user not in users})


def events_of(rec):
    data = rec._fitted.data
    user, item = data.pairs.numpy()
    columns = (data.columns[name].tolist() for name in ('time', 'amount'))
    return Counter(map(Event, rec.users_[user], rec.items_[item], *columns))


def assert_holds(rec, log):
    assert events_of(rec) == log
    assert set(rec.users_) == {event.user for event in log}
    net = Counter()
    for event in log.elements():
        net[event.user, event.item] += event.quantity
    assert set(rec.known_items().itertuples(index=False)) == set(+net)


class Shop(RuleBasedStateMachine):
    """A log is a multiset of events: one in memory, one saved, and one before that."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(dir='.'))
        shutil.copytree('first', self.folder, dirs_exist_ok=True)
        self.saved, self.previous, self.files = Counter(FIRST), None, [FIRST]
        self.saved_barred = frozenset()
        self.load()

    def take(self, file):
        self.rec.update(pd.DataFrame(file))
        file = [event for event in file if event.user not in self.barred]
        users = {e.user for e in [*self.log, *(e for e in file if e.quantity > 0)]}
        items = set(self.rec.items_)
        # A return tells nothing where its user or its item is unknown.
        given = Counter(e for e in file if e.user in users and e.item in items)
        new, change = given - self.log, self.rec.report_['updates'][-1]
        assert change['events'] == new.total()
        assert change['repeated'] == (given & self.log).total()
        self.log = self.log + new
        self.has_news |= bool(new)

    @rule(file=st.lists(PURCHASES, min_size=1, max_size=4))
    def update(self, file):
        self.files.append(file)
        self.take(file)

    @rule(data=st.data())
    def give_files_again(self, data):
        one, other = (data.draw(st.sampled_from(self.files)) for _ in range(2))
        self.take(list((Counter(one) | Counter(other)).elements()))

    @rule(data=st.data())
    def return_a_purchase(self, data):
        event = data.draw(
            st.sampled_from(sorted(e for e in self.log if e.quantity > 0))
        )
        self.update([event._replace(timestamp=START + 22 * DAY, quantity=-1)])

    @rule(user=st.sampled_from(USERS))
    def forget(self, user):
        self.rec.forget(user)
        self.log = without(self.log, {user})
        self.forgotten.add(user)
        self.barred |= {user}

    @precondition(lambda self: self.barred)
    @rule(data=st.data())
    def unforget(self, data):
        user = data.draw(st.sampled_from(sorted(self.barred)))
        self.rec.unforget(user)
        self.barred -= {user}

    @rule()
    def save(self):
        if self.is_stale:
            with pytest.raises(InputError, match='has changed since'):
                self.rec.save(self.folder)
            return
        self.rec.save(self.folder)
        previous = self.saved if self.has_news else self.previous
        self.previous = previous and without(previous, self.forgotten)
        self.saved, self.saved_barred = self.log, self.barred
        stored = b''.join(file.read_bytes() for file in self.folder.glob('*.*'))
        for user in self.forgotten - {event.user for event in self.log}:
            assert user.encode() not in stored
        self.has_news, self.forgotten = False, set()

    @rule(file=st.lists(PURCHASES, min_size=1, max_size=2))
    def update_and_save(self, file):
        self.update(file)
        self.save()

    @rule()
    def load(self):
        self.rec = Recommender.load(self.folder).set_params(verbose=False)
        self.log, self.forgotten, self.barred = self.saved, set(), self.saved_barred
        self.has_news = self.is_stale = False

    @precondition(lambda self: self.previous is not None)
    @rule(loads=st.booleans())
    def roll_back(self, loads):
        assert_holds(Recommender.rollback(self.folder), self.previous)
        self.saved, self.previous, self.is_stale = self.previous, None, True
        if loads:
            self.load()

    @invariant()
    def memory_agrees(self):
        assert_holds(self.rec, self.log)

    def teardown(self):
        assert_holds(Recommender.load(self.folder), self.saved)
        if self.previous is None:
            with pytest.raises(InputError, match='no previous save'):
                Recommender.rollback(self.folder)
        else:
            assert_holds(Recommender.rollback(self.folder), self.previous)


@pytest.mark.filterwarnings('ignore::UserWarning')
def test_a_folder_agrees_with_a_plain_model_of_its_log():
    rec = Recommender('ease', split='time', repeats=True, verbose=False)
    rec.fit(pd.DataFrame(FIRST), weight_col='quantity').save('first')
    run_state_machine_as_test(
        Shop,
        settings=settings(max_examples=12, stateful_step_count=20, derandomize=True),
    )
