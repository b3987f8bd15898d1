import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.models.registry import BUILT_IN_MODELS
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline import forgetting
from tests.helpers import SMALL, item_titles, shop_log

RUN = Path('run')
FORMATS = Path(__file__).parents[2] / 'formats'
ALICE = 'alice@example.org'
LOG = shop_log(40).replace('u3', ALICE)


def files_naming(text, folder=RUN):
    files = [file for file in folder.rglob('*') if file.is_file()]
    return [file.name for file in files if text.encode() in file.read_bytes()]


def known(rec):
    return set(rec.known_items().itertuples(index=False))


@pytest.mark.parametrize('name', BUILT_IN_MODELS)
def test_every_model_forgets_and_goes_on(name):
    rec = Recommender(name, verbose=False, max_minutes=1e-6)
    rec.fit(LOG, items=item_titles(12))
    expected = {pair for pair in known(rec) if pair.user != ALICE}
    rec.forget(ALICE).save(RUN)
    loaded = Recommender.load(RUN).set_params(verbose=False)
    assert known(loaded) == expected
    assert not files_naming(ALICE)
    assert loaded.model_.num_users == loaded.split_[0]['user'].num_nodes == 39
    assert loaded.recommend(k=3)['score'].notna().sum() == 39 * 3
    assert loaded.unforget(ALICE).update(LOG[LOG['user'] == ALICE]).users_[-1] == ALICE


def test_the_others_keep_their_rows_in_the_served_and_the_evaluated_model():
    rec = Recommender(**SMALL, epochs=1, split='time').fit(LOG)
    at, before = rec.users_.get_loc(ALICE), rec._fitted
    after = rec.forget([ALICE])._fitted
    for old, new in (before.model, after.model), (before.evaluated, after.evaluated):
        table = old.encoder.weight
        assert new.encoder.weight.equal(torch.cat([table[:at], table[at + 1 :]]))
        assert not any('history' in name for name in new.state_dict())
    assert rec.evaluate()['test'] == pytest.approx(rec.report_['test'], abs=0.1)


def test_a_split_that_rested_on_the_users_ends():
    rec = Recommender('ease', verbose=False).fit(LOG)
    newest = rec.items_[rec.model_.num_items - 1]
    rec.forget(LOG['user'][LOG['item'] == newest].unique()).save(RUN)
    loaded = Recommender.load(RUN)
    assert loaded.split_[1:] == (None, None)
    assert loaded.evaluate()['test'] == rec.report_['test']
    assert loaded.recommend()['score'].notna().all()


@pytest.mark.parametrize('by_command', [True, False])
def test_no_file_holds_the_user_and_no_rollback_brings_her_back(by_command, recdcl):
    rec = Recommender(**SMALL, epochs=1, refit=True).fit(LOG, out=RUN)
    rec.report_['data']['notes'] += [f"Took '{ALICE}, tea' for data.", 'Read a file.']
    rec.save(RUN)
    rec.update(pd.DataFrame({'user': ['bob'], 'item': 'g0-0'})).save(RUN)
    for folder, name in (RUN, 'model.json'), (RUN / 'checkpoint', 'checkpoint.json'):
        (partial := folder / f'.{name}.00000000-1-00000000.partial').mkdir()
        (partial / name).write_text(ALICE)
    if by_command:
        assert 'checkpoints' in recdcl('forget', RUN, '--user', ALICE).err
    else:
        rec.forget([ALICE]).save(RUN)
    assert not files_naming(ALICE)
    assert not [path for path in (RUN / 'checkpoint').rglob('*') if path.is_file()]
    assert Recommender.load(RUN).report_['data']['notes'][-1] == 'Read a file.'
    assert set(Recommender.rollback(RUN).users_) == set(LOG['user']) - {ALICE}


def test_a_user_that_only_the_previous_save_has_is_found(recdcl):
    rec = Recommender('pop', verbose=False).fit(LOG, out=RUN)
    rec.fit(LOG[LOG['user'] != ALICE], out=RUN, overwrite=True)
    (RUN / 'lists.csv').write_text('user,item')
    assert files_naming(ALICE)
    with pytest.warns(UserWarning, match='did not look into lists.csv|does not know'):
        rec.forget(ALICE).save(RUN)
    assert not files_naming(ALICE)
    result = recdcl('forget', RUN, '--user', ALICE)
    assert (result.code, 'Check the spelling' in result.err) == (2, True)


@pytest.mark.parametrize(
    'name',
    ['v1/run', 'v1/dated/run', 'v1/recdcl', 'v1/recdcl-hybrid', 'v2/run', 'v3/run'],
)
def test_models_of_every_format_and_design_forget(name):
    shutil.copytree(FORMATS / name, RUN, ignore=shutil.ignore_patterns('expected*'))
    rec = Recommender.load(RUN)
    user, pairs = rec.users_[1], known(rec)
    rec.forget(user).save(RUN)
    loaded = Recommender.load(RUN)
    assert known(loaded) == {pair for pair in pairs if pair.user != user}
    assert set(loaded.recommend(k=1)['user']) == set(rec.users_)


def test_the_last_users_cannot_be_forgotten():
    rec = Recommender('pop', verbose=False).fit(LOG)
    with pytest.raises(InputError, match='Delete its folder'):
        rec.forget(rec.users_)
    assert len(rec.users_) == 40


class Padded(RankingModel):
    """Its table has a row of padding before the users."""

    def __init__(self, num_users, num_items):
        super().__init__(num_users, num_items)
        self.register_buffer('table', torch.arange(num_users + 1))

    def scorer(self, graph):
        raise NotImplementedError


def test_a_model_with_a_layout_of_its_own_must_say_where_the_users_are(monkeypatch):
    monkeypatch.setattr(forgetting, 'build_model', lambda _, *n, device: Padded(*n))
    is_kept = torch.tensor([True, False, True])
    with pytest.raises(UnsupportedError, match='table.*first_user_row'):
        forgetting._model_of(Padded(3, 5), None, is_kept)
    monkeypatch.setattr(Padded, 'first_user_row', lambda *_: 1, raising=False)
    assert forgetting._model_of(Padded(3, 5), None, is_kept).table.tolist() == [0, 1, 3]
