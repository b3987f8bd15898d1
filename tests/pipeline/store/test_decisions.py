"""What the owner decided outlives updates, rollbacks and trainings, on every path."""

import copy
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from tests.helpers import shop_log
from tests.servers import serving

SHOP, ANN = Path('shop'), 'ann@shop'
USERS, PRODUCTS = [ANN, 'bob', 'cy', 'dee', 'eve'], ['P1', 'P2', 'P3', 'P4', '110']
LOG = pd.DataFrame(
    [
        (user, PRODUCTS[(n + step) % 5])
        for n, user in enumerate(USERS)
        for step in range(3)
    ],
    columns=['user', 'item'],
)
PROFILES = pd.DataFrame({'user': USERS, 'country': list('FFDDD')})
NEWS = pd.DataFrame({'user': ['zed'], 'item': ['P1']})


def pop():
    return Recommender('pop', split='none', verbose=False)


def train(items=None, log=LOG, **more):
    return pop().fit(log, items=items, out=SHOP, overwrite=True, **more)


def load(folder=SHOP):
    return Recommender.load(folder).set_params(verbose=False)


def table(column='in_stock', rest='yes', **cells):
    """A row for each product, or without a value for the ``rest`` only the given."""
    rows = (dict.fromkeys(PRODUCTS, rest) if rest is not None else {}) | cells
    return pd.DataFrame({'item': list(rows), column: list(rows.values())})


def missing(rec):
    return set(PRODUCTS) - set(rec.recommend('bob', 9, exclude_known=False)['item'])


def names_ann(folder=SHOP):
    files = [file for file in folder.rglob('*') if file.is_file()]
    return any(ANN.encode() in file.read_bytes().lower() for file in files)


def damage_the_newest_save():
    info = (SHOP / 'model.json').read_text()
    (file,) = (f for f in SHOP.glob('model-*.safetensors') if f.name in info)
    file.write_bytes(file.read_bytes()[:100])


@pytest.mark.parametrize('spelling', [ANN, 'Ann@Shop '])
def test_no_later_file_brings_a_forgotten_user_back(spelling, recdcl):
    train(users=PROFILES)
    assert recdcl('forget', SHOP, '--user', ANN).code == 0
    log, profiles = (t.replace(ANN, spelling) for t in (LOG, PROFILES))
    pd.concat([log, NEWS]).to_csv('log.csv', index=False)
    profiles.to_csv('users.csv', index=False)
    training = ['--model', 'pop', '--split', 'none', '--users', 'users.csv']
    for command in (
        ['update', SHOP, 'log.csv'],
        ['update', SHOP, '--users', 'users.csv'],
        ['train', 'log.csv', *training, '--out', SHOP, '--overwrite'],
        ['rollback', SHOP],
    ):
        assert recdcl(*command).code == 0
        assert not names_ann()
        assert set(load().users_) == {*USERS[1:], 'zed'}
    assert recdcl('update', SHOP, 'log.csv', '--out', 'next').code == 0
    assert recdcl('update', 'next', 'log.csv').code == 0
    assert not names_ann(Path('next'))
    assert recdcl('forget', SHOP, '--lift', '--user', ANN).code == 0
    assert 'not forgotten' in recdcl('forget', SHOP, '--lift', '--user', ANN).err
    assert spelling.strip() in load().update('log.csv').users_


def test_a_model_in_memory_keeps_a_user_out_and_tells_its_folders():
    train()
    rec = pop().fit(LOG).forget(ANN)
    assert ANN not in rec.update(LOG).users_ and ANN not in rec.fit(LOG).users_
    rec.save('new')
    assert ANN not in load('new').update(LOG).users_
    rec.save(SHOP, overwrite=True)
    assert not names_ann()
    pop().fit(LOG).save(SHOP, overwrite=True)  # This one was never told.
    assert not names_ann()
    assert ANN in rec.unforget(ANN).update(LOG).users_


def test_a_training_is_that_of_a_log_without_the_user():
    train().forget(ANN).save(SHOP)
    log = pd.concat([LOG, pd.DataFrame({'user': [ANN], 'item': ['only hers']})])
    found, expected = train(log=log), pop().fit(LOG[LOG['user'] != ANN])
    pd.testing.assert_frame_equal(found.recommend(), expected.recommend())
    assert found.report_['data']['dropped'] == {'a forgotten user': 4}


def test_forgetting_spares_another_user_with_a_similar_id():
    log = LOG.replace({'bob': '007', 'cy': '7'})
    train(log=log).forget('007').save(SHOP)
    assert set(train(log=log).users_) == {ANN, '7', 'dee', 'eve'}


@pytest.mark.filterwarnings('ignore:The model does not know')
def test_a_user_can_be_forgotten_before_their_first_event(recdcl):
    train()
    assert '--unknown' in recdcl('forget', SHOP, '--user', 'zed').err
    assert recdcl('forget', SHOP, '--user', 'zed', '--unknown').code == 0
    assert 'zed' not in load().update(NEWS).users_
    other = NEWS.replace('zed', 'ZED')
    load().update(other, lookalikes='new').save(SHOP)
    assert set(train(log=pd.concat([LOG, NEWS, other])).users_) == {*USERS, 'ZED'}


def test_no_stored_query_names_a_forgotten_user():
    pytest.importorskip('sqlalchemy')
    with closing(sqlite3.connect('shop.db')) as database:
        LOG.to_sql('sales', database, index=False)
    query = f"SELECT * FROM sales WHERE user != '{ANN}'"
    rec = train(log='sqlite:///shop.db', query=query)
    assert not names_ann()
    rec.report_['data']['read_options']['query'] = query  # As 0.3 stored it.
    rec.save(SHOP)
    rec.update(NEWS).save(SHOP)
    with pytest.warns(match='does not know'):
        rec.forget(ANN).save(SHOP)
    assert not names_ann()


def test_decisions_reach_a_server_that_could_not_load_the_newest_save(recdcl):
    rec = train(table()).set_rules(where='in_stock=true')
    rec.save(SHOP)
    with serving(SHOP) as client:
        rec.update(NEWS, items=table(rest=None, P1='no'))
        rec.update(items=table('colour', 'red')).set_rules(max_per={'colour': 9})
        rec.save(SHOP)
        damage_the_newest_save()
        assert client.ask('/history', user=ANN).status_code == 200
        assert recdcl('rules', SHOP, '--hide', 'P2').code == 0
        assert 'still hold them' in recdcl('forget', SHOP, '--user', ANN).err
        client.model.refresh()
        assert client.get('/health').json()['stale']
        for path in ('/history', '/recommend', '/similar'):
            assert client.ask(path, user=ANN).status_code == 404
        assert ANN not in client.ask('/search', text='ann').text
        listed = client.ask('/recommend', user='bob', exclude_known=False).json()
        assert {row['item'] for row in listed['items']} == {'P3', 'P4', '110'}
    assert recdcl('rollback', SHOP).code == 0
    assert not names_ann()
    assert missing(load()) == {'P1', 'P2'}


def test_a_rule_that_cannot_be_applied_blocks_no_hiding(recdcl):
    train()
    with serving(SHOP) as client:
        record = {'format_version': 1, 'rules': {'where': ['colour=red']}}
        (SHOP / 'rules.json').write_text(json.dumps(record))
        with pytest.warns(match='gives no lists yet'):
            load().set_rules(deny='P2').save(SHOP)
        client.model.refresh()
        listed = client.ask('/recommend', user='bob', exclude_known=False).json()
        assert {row['item'] for row in listed['items']} == set(PRODUCTS) - {'P2'}


@pytest.mark.parametrize(
    ('column', 'there', 'gone', 'rule'),
    [
        ('in_stock', 'yes', 'no', 'in_stock=true'),
        ('Bestand', 5, 0, 'Bestand>0'),
        ('state', 'active', 'retired', 'state=active'),
        ('recalled', 'no', 'yes', 'recalled!=true'),
    ],
)
def test_only_an_update_restocks_what_an_update_sold_out(column, there, gone, rule):
    first = table(column, there, P1=gone, P4=gone)
    rec = train(first).set_rules(where=rule)
    rec.save(SHOP)
    rec.update(items=table(column, None, P1=gone, P2=gone, P4=there)).save(SHOP)
    assert missing(Recommender.rollback(SHOP)) == {'P1', 'P2'}
    assert missing(train(first)) == {'P1', 'P2'}  # The old table undoes nothing.
    assert missing(train()) == {'P1', 'P2'}  # Nor does one without the column.
    newer = table(column, there, P3=gone)
    assert missing(train(newer)) == {'P1', 'P2', 'P3'}
    assert missing(Recommender.rollback(SHOP)) == {'P1', 'P2', 'P3'}
    pop().fit(LOG, items=newer).save(SHOP, overwrite=True)
    assert missing(load()) == {'P1', 'P2', 'P3'}
    load().update(items=table(column, there)).save('elsewhere')
    assert not missing(load('elsewhere'))
    load().update(items=table(column, None, P1=there)).save(SHOP)
    assert missing(train(newer)) == {'P2', 'P3'}
    assert missing(train(table(column, there, P1=gone))) == {'P1', 'P2'}


def test_a_price_is_the_one_that_changed_last(recdcl):
    def prices(rec):
        lists = rec.recommend('bob', 9, exclude_known=False, item_columns='price')
        return lists.set_index('item')['price'][['P1', 'P2']].tolist()

    first = table('price', 5.5, P3=1.5, P4=2.5)
    train(first).update(items=table('price', None, P1=7.5, P2=8.5)).save(SHOP)
    assert prices(Recommender.rollback(SHOP)) == prices(train(first)) == [7.5, 8.5]
    assert prices(train(table('price', 5.5, P2=9.5, P3=1.5))) == [7.5, 9.5]
    flags = ['--user', 'eve', '--where', 'price>7', '--json']
    assert 'P2' not in recdcl('recommend', SHOP, *flags).out  # Eve has it.
    assert 'P2' in recdcl('recommend', SHOP, '--user', 'cy', *flags[2:]).out


def test_an_old_copy_that_is_saved_over_a_folder_brings_nothing_back():
    rec = train(table()).set_rules(where='in_stock=true')
    rec.update(items=table()).save(SHOP)
    rec.save('backup')
    rec.update(items=table(rest=None, P1='no')).forget(ANN).save(SHOP)
    load('backup').save(SHOP, overwrite=True)
    assert missing(load()) == {'P1'} and not names_ann()


def test_a_record_of_format_2_opens():
    train(table())
    shutil.copy(Path(__file__).parents[2] / 'formats/rules-2.json', SHOP / 'rules.json')
    rec = load()
    assert missing(rec) == {'P1', 'P2', 'P3'}
    assert ANN not in rec.update(LOG.replace(ANN, ANN.upper())).users_.str.lower()


def test_hiding_finds_an_item_however_it_is_spelled(recdcl):
    train()
    recdcl('rules', SHOP, '--hide', 'p1', '--hide', '110')
    recdcl('rules', SHOP, '--hide', 'Later', '--upcoming')
    assert missing(load()) == {'P1', '110'}
    shown = ['--unhide', '110.0', '--unhide', 'P1', '--unhide', 'later', '--json']
    assert recdcl('rules', SHOP, *shown).json == {}
    both = train(log=LOG.replace('P2', 'p1')).set_rules(deny='p1')
    assert 'P1' in set(both.recommend('bob', 9, exclude_known=False)['item'])
    with pytest.raises(InputError, match='not forgotten'):
        both.unforget('bob')


@pytest.mark.parametrize('name', ['bpr-mf', 'lightgcn', 'ease', 'recdcl'])
@pytest.mark.parametrize('split', ['none', 'random', 'time'])
def test_changed_weights_are_served_as_they_are_saved(name, split):
    sizes = {} if name == 'ease' else {'embedding_dim': 4, 'epochs': 0}
    log = shop_log(30)
    pairs = log[['user', 'item']]
    rec = Recommender(name, split=split, verbose=False, **sizes).fit(log)
    served, model = rec.predict(pairs), rec.model_
    model.load_state_dict(copy.deepcopy(model.state_dict()))  # This changes nothing.
    assert rec.predict(pairs).equals(served)
    for change in (torch.Tensor.detach, lambda tensor: tensor.data):
        before = rec.predict(pairs)['score']
        for tensor in model.state_dict(keep_vars=True).values():
            if tensor.is_floating_point() and tensor.dim() == 2:
                change(tensor).mul_(torch.linspace(0.5, 2, tensor.size(1)))
        rec.save(SHOP)
        after = rec.predict(pairs)['score']
        assert not after.equals(before)
        assert after.tolist() == pytest.approx(load().predict(pairs)['score'], abs=1e-5)
