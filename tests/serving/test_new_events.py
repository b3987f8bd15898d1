"""A query's events become the rows that training would make of them."""

import numpy as np
import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.serving.query.histories import read_histories
from pyg_recdcl.serving.query.user_scores import UNKNOWN
from tests.helpers import DAY

RNG = np.random.default_rng(0)
LOG = pd.DataFrame(
    {
        'user': [f'u{n}' for n in RNG.integers(12, size=300)],
        'item': [f'i{n}' for n in RNG.integers(30, size=300)],
        'time': 1.7e9 + DAY * np.sort(RNG.integers(40, size=300)),
        'units': RNG.choice([-1, 1, 2, 7], size=300),
        'kind': RNG.choice(['view', 'view', 'buy'], size=300),
    }
)
OWN = LOG[LOG['user'] == 'u3']
KINDS = {'event_col': 'kind', 'event_weights': 'view=1,buy=5', 'target_event': 'buy'}


def fit(model='itemknn', split='none', **options):
    rec = Recommender(model, split=split, amount_power=0.5, verbose=False)
    return rec.fit(LOG, weight_col='units', **KINDS | options)


@pytest.fixture(scope='module')
def rec():
    return fit()


def as_dictionaries(events):
    names = {'units': 'amount', 'kind': 'event'}
    return events.rename(columns=names).to_dict('records')


def rows_of(rec, history, user=UNKNOWN):
    if isinstance(history, pd.DataFrame):
        (history,) = read_histories(history, rec._fitted, []).values()
    return rec._engine._read_events([history], np.array([user]), []).rows


def stored_rows(rec, user):
    index = torch.tensor([rec.users_.get_loc(user)])
    return rec._engine._scores.graph.dated_rows.select(index)


def assert_same_rows(rows, expected):
    for name in ('value', 'age', 'first_age', 'count'):
        one, other = (r.with_values(getattr(r, name)) for r in (rows, expected))
        torch.testing.assert_close(one.to_dense(), other.to_dense())
    one, other = (
        sorted(zip(r.events.col.tolist(), r.events.value.tolist()))
        for r in (rows, expected)
    )
    assert one == other != []


@pytest.mark.parametrize('form', [pd.DataFrame, as_dictionaries])
@pytest.mark.parametrize('time', [None, False])
def test_a_users_own_events_give_that_users_rows(form, time):
    rec = fit(time=time)
    expected = stored_rows(rec, 'u3')
    assert expected.value.std() > 0.1 and expected.count.max() > 1
    assert_same_rows(rows_of(rec, form(OWN)), expected)
    pd.testing.assert_frame_equal(
        rec.recommend_from_items(form(OWN), 30)[['item', 'score']],
        rec.recommend('u3', 30)[['item', 'score']],
    )


def test_newest_events_are_merged_with_the_stored_ones(rec):
    user, again = rec.users_.get_loc('u3'), OWN[-9:]
    assert_same_rows(rows_of(rec, again, user), rows_of(rec, pd.concat([OWN, again])))


def test_a_plain_item_is_a_usual_purchase_of_the_present(rec):
    rows = rows_of(rec, ['i1', 'i2'])
    assert rows.value.tolist() == pytest.approx([1, 1])
    assert rows.age.tolist() == rows.events.value.tolist()
    assert -1e-5 < rows.age[1] < rows.age[0] < 0  # The later item is the newer.


def test_a_view_leaves_the_item_on_offer_and_a_purchase_does_not(rec):
    best = rec.recommend('u3', 1)['item'][0]

    def is_offered(*events):
        events = [{'item': best, 'event': kind, 'amount': n} for kind, n in events]
        return best in rec.recommend('u3', 30, events=events)['item'].tolist()

    assert is_offered(('view', 1))
    assert not is_offered(('view', 1), ('buy', 1))
    assert not is_offered(('buy', -99))


def test_whoever_returns_everything_gets_what_is_popular(rec):
    returns = OWN.assign(units=-99)
    lists = rec.recommend(events=returns, k=30)
    assert set(lists['source']) == {'popular'}
    assert set(lists['item']) == set(LOG['item']) - set(OWN['item'])


@pytest.mark.parametrize(
    ('other', 'message'),
    [({}, 'Only some events'), ({'event': 'buy', 'amount': 'many'}, 'many')],
)
def test_a_bad_event_is_explained(rec, other, message):
    events = [{'item': 'i1', 'event': 'buy'}, {'item': 'i2', **other}]
    with pytest.raises(InputError, match=message):
        rec.recommend_from_items(events)


def test_kinds_and_amounts_count_over_http(rec):
    pytest.importorskip('fastapi')
    from pyg_recdcl.serving.http.lists import answer_alone
    from pyg_recdcl.serving.http.schemas import RecommendBody

    history = as_dictionaries(OWN.drop(columns='user'))
    answer = answer_alone(rec._engine, RecommendBody(history=history))
    expected = rec.recommend('u3')['score'].tolist()
    assert [row['score'] for row in answer['items']] == pytest.approx(expected)


def test_only_a_purchase_is_called_one(rec):
    parts = rec.explain('u3', 'i0').query('source == "item"')
    said = set(parts['item'][parts['reason'].str.startswith('bought')])
    bought = set(OWN.query('kind == "buy" and units > 0')['item'])
    assert set() < said == bought & set(parts['item']) < set(parts['item'])
    viewed = min(set(parts['item']) - bought)
    for other in (fit('own-purchases'), fit(target_event=None)):
        reasons = other.explain('u3', viewed).query('contribution > 0')['reason']
        assert len(reasons) and not reasons.str.contains('bought').any()


@pytest.mark.parametrize('columns', [['user', 'item', 'time'], ['user', 'item']])
def test_steps_are_counted_back_from_a_historys_last_visit(columns):
    rec = Recommender('sequential-rules', split='last', verbose=False).fit(LOG[columns])
    expected, user = stored_rows(rec, 'u3'), rec.users_.get_loc('u3')
    assert_same_rows(rows_of(rec, OWN[columns]), expected)
    span = rec._engine._scores.graph.timeline.span
    plain = rows_of(rec, ['i1', 'i2', 'i1']).events
    assert (plain.value * span).tolist() == pytest.approx([2, 1, 0])
    later = rows_of(rec, ['i1'], user).events.value
    assert (later * span).tolist() == pytest.approx(
        [*(expected.events.value * span + 1).tolist(), 0]
    )
