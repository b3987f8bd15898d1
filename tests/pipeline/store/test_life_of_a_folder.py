"""Any order of updates, saves and the rest agrees with a plain model of the log."""

import shutil
import tempfile
from collections import Counter
from itertools import count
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
from pyg_recdcl.cli import main
from pyg_recdcl.errors import InputError
from tests.helpers import DAY

START = 1_700_006_400
STRAY = START + 400 * DAY
USERS, ITEMS = ['ann@shop', 'bob@shop', 'cy@shop', 'dee@shop'], ['tea', 'mug', 'jam']


class Event(NamedTuple):
    user: str
    item: str
    timestamp: int
    quantity: int
    order_id: str | None = None
    qty_refunded: int = 0

    @property
    def identity(self):
        """A return is known by its moment too, as an order may have several."""
        is_return = self.quantity < 0
        moment = self.timestamp if is_return or not self.order_id else None
        return self.user, self.item, self.order_id, moment, is_return

    @property
    def stored(self):
        return self.user, self.item, self.timestamp, self.quantity - self.qty_refunded


FIRST = [
    Event(user, ITEMS[(day + n) % 3], START + day * DAY, 1, f'{n}-{day}')
    for day in range(-5, 20)
    for n, user in enumerate(['stays', 'stays too', *USERS[:2]])
    if n < 2 or day in (0, 18)
]
# Days before the twentieth are late, and few choices make equal lines likely.
PURCHASES = st.builds(
    Event,
    st.sampled_from(USERS),
    st.sampled_from([*ITEMS, 'pot']),
    st.sampled_from([START + day * DAY for day in (9, 20, 21)]),
    st.sampled_from([1, 3]),
    st.none(),
    st.just(0),
)

STOCK = pd.DataFrame({'item': ITEMS, 'in_stock': True})
FAILED_EXPORTS = [
    'ERROR:  relation "sales" does not exist\nLINE 1: SELECT * FROM sales\n',
    '<html>\n<head><title>502 Bad Gateway</title></head>\n</html>\n',
    'user,item,score,rank\nann@shop,tea,0.9,1\nann@shop,jam,0.5,2\n',
    'user,item,timestamp,quantity,order_id,qty_refunded\nann@shop,tea,17',
]


def train(**where):
    rec = Recommender('ease', split='time', repeats=True, verbose=False)
    return rec.fit(pd.DataFrame(FIRST), items=STOCK, weight_col='quantity', **where)


class Books(NamedTuple):
    """The plain model: the lines of each identity, and the ids that are known."""

    lines: dict
    users: frozenset = frozenset()
    items: frozenset = frozenset()

    @property
    def events(self):
        return [event for lines in self.lines.values() for event in lines]

    @property
    def counted(self):
        return [
            e
            for e in self.events
            if e.timestamp < STRAY and e.user in self.users and e.item in self.items
        ]

    def with_export(self, file):
        """Equal lines are the same. Other lines correct those that are left over."""
        lines = dict(self.lines)
        for identity in {event.identity for event in file}:
            given = Counter(event for event in file if event.identity == identity)
            held = Counter(lines.get(identity, []))
            left_over = list((held - given).elements())[(given - held).total() :]
            lines[identity] = [*given.elements(), *left_over]
        bought = [e for e in file if e.stored[-1] > 0 and e.timestamp < STRAY]
        return Books(
            lines,
            self.users | {event.user for event in bought},
            self.items | {event.item for event in bought},
        )

    def without(self, users):
        lines = {key: v for key, v in self.lines.items() if key[0] not in users}
        return Books(lines, self.users - users, self.items)


def events_of(rec):
    data = rec._fitted.data
    user, item = data.pairs.numpy()
    time, amount = (data.columns[name].round().tolist() for name in ('time', 'amount'))
    return Counter(zip(rec.users_[user], rec.items_[item], time, amount))


def assert_holds(rec, log):
    assert events_of(rec) == Counter(event.stored for event in log.counted)
    assert set(rec.users_) == log.users
    net = Counter()
    for event in log.counted:
        net[event.user, event.item] += event.stored[-1]
    assert set(rec.known_items().itertuples(index=False)) == set(+net)


class Shop(RuleBasedStateMachine):
    """There are three logs: one in memory, one saved, and one before that."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(dir='.'))
        shutil.copytree('first', self.folder, dirs_exist_ok=True)
        self.saved, self.previous = Books({}).with_export(FIRST), None
        self.files, self.orders = [FIRST], (f'order {n}' for n in count())
        self.saved_barred = self.saved_sold_out = frozenset()
        self.load()

    def take(self, file):
        self.rec.update(pd.DataFrame(file))
        file = [event for event in file if event.user not in self.barred]
        before, self.log = self.log, self.log.with_export(file)
        repeated = (Counter(file) & Counter(before.events)).total()
        assert self.rec.report_['updates'][-1]['repeated'] == repeated
        self.has_news |= repeated < len(file)

    def a_purchase(self, data):
        """One that is alone under its identity, so that its correction is plain."""
        alone = [lines[0] for lines in self.log.lines.values() if len(lines) == 1]
        return data.draw(
            st.sampled_from(sorted((e for e in alone if e.quantity > 0), key=repr))
        )

    @rule(file=st.lists(PURCHASES, min_size=1, max_size=4), has_orders=st.booleans())
    def update(self, file, has_orders=False):
        if has_orders:  # On other days, since a line without an id could be any order.
            file = [
                e._replace(order_id=next(self.orders), timestamp=e.timestamp - 2 * DAY)
                for e in file
            ]
        else:
            file = [e._replace(quantity=1) for e in file]
        self.files.append(file)
        self.take(file)

    @rule(data=st.data())
    def give_files_again(self, data):
        one, other = (data.draw(st.sampled_from(self.files)) for _ in range(2))
        self.take(Books({}).with_export(one).with_export(other).events)

    @rule(days=st.integers(1, 4), file=st.lists(PURCHASES, max_size=1))
    def export_the_last_days(self, days, file):
        lines = [e for e in self.log.events if e.timestamp > START + (22 - days) * DAY]
        self.take([*lines, *(e._replace(quantity=1) for e in file), FIRST[-1]])

    @rule(data=st.data(), quantity=st.integers(1, 3), refunded=st.integers(0, 3))
    def correct_or_refund(self, data, quantity, refunded):
        event = self.a_purchase(data)
        changed = event._replace(
            quantity=quantity, qty_refunded=min(refunded, quantity)
        )
        if event.order_id and changed.stored != event.stored:
            self.take([changed])

    @rule(data=st.data(), is_stray=st.booleans())
    def correct_a_date(self, data, is_stray):
        event = self.a_purchase(data)
        time = STRAY if is_stray else START + 19 * DAY + 7
        strays = sum(e.timestamp == STRAY for e in self.log.events)
        if event.order_id and event.user in USERS and strays < 2:
            self.take([event._replace(timestamp=time)])

    @rule(event=PURCHASES)
    def mistype_a_date(self, event):
        if sum(e.timestamp == STRAY for e in self.log.events) < 2:
            self.take([event._replace(timestamp=STRAY, order_id=next(self.orders))])

    @rule(event=PURCHASES)
    def return_an_item(self, event):
        """Its purchase may be held, or may come later."""
        self.take([event._replace(timestamp=START + 22 * DAY, quantity=-1)])

    @rule(text=st.sampled_from(FAILED_EXPORTS))
    def give_a_failed_export(self, text):
        Path('export.csv').write_text(text)
        before = {file: file.read_bytes() for file in self.folder.glob('*.*')}
        with pytest.raises(InputError):
            self.rec.update('export.csv')
        with pytest.raises(SystemExit, match='2'):
            main(['update', str(self.folder), 'export.csv'])
        assert {file: file.read_bytes() for file in self.folder.glob('*.*')} == before

    @rule(item=st.sampled_from(ITEMS))
    def sell_out_or_restock(self, item):
        table = pd.DataFrame({'item': [item], 'in_stock': [item in self.sold_out]})
        self.rec.update(items=table)
        self.sold_out ^= {item}
        self.has_stock = True

    @rule()
    def train_anew(self):
        """On the first export and stock table, which know of nothing since."""
        train(out=self.folder, overwrite=True)
        fresh = Books({}).with_export(FIRST).without(self.saved_barred)
        self.saved, self.previous = fresh, self.saved
        self.load()

    @rule(user=st.sampled_from(USERS))
    def forget(self, user):
        self.rec.forget(user)
        self.log = self.log.without({user})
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
        is_step = self.has_news or (self.has_stock and self.previous is None)
        previous = self.saved if is_step else self.previous
        self.previous = previous and previous.without(self.forgotten)
        self.saved, self.saved_barred = self.log, self.barred
        self.saved_sold_out = self.sold_out
        stored = b''.join(file.read_bytes() for file in self.folder.glob('*.*'))
        for user in self.forgotten - {event.user for event in self.log.events}:
            assert user.encode() not in stored
        self.has_news, self.has_stock, self.forgotten = False, False, set()

    @rule(file=st.lists(PURCHASES, min_size=1, max_size=2))
    def update_and_save(self, file):
        self.update(file)
        self.save()

    @rule()
    def load(self):
        self.rec = Recommender.load(self.folder).set_params(verbose=False)
        self.log, self.forgotten, self.barred = self.saved, set(), self.saved_barred
        self.sold_out, self.has_news, self.is_stale = self.saved_sold_out, False, False
        self.has_stock = False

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
        assert (
            set(self.rec.recommend('stays')['item']) - {'pot'}
            == {*ITEMS} - self.sold_out
        )

    def teardown(self):
        assert_holds(Recommender.load(self.folder), self.saved)
        if self.previous is None:
            with pytest.raises(InputError, match='no previous save'):
                Recommender.rollback(self.folder)
        else:
            assert_holds(Recommender.rollback(self.folder), self.previous)


@pytest.mark.filterwarnings('ignore::UserWarning')
def test_a_folder_agrees_with_a_plain_model_of_its_log():
    train().set_rules(where='in_stock=true').save('first')
    run_state_machine_as_test(
        Shop,
        settings=settings(max_examples=12, stateful_step_count=20, derandomize=True),
    )
