import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from safetensors.torch import load_file

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError, UnsupportedError
from tests.helpers import SMALL, assert_same_weights, clustered_frame


def tensors_file(folder):
    (file,) = Path(folder).glob('*.safetensors')
    return file


def test_a_saved_model_is_whole_and_holds_nothing_else(rec):
    rec.save('model')
    loaded = Recommender.load('model', device='cpu')
    pd.testing.assert_frame_equal(loaded.recommend(), rec.recommend())
    pd.testing.assert_frame_equal(loaded.history_, rec.history_)
    assert loaded.report_ == rec.report_
    assert {file.suffix for file in Path('model').glob('[!.]*')} == {
        '.json',
        '.safetensors',
    }
    assert not any('head' in name for name in load_file(tensors_file('model')))


def flip_last_byte(file):
    file.write_bytes(file.read_bytes()[:-1] + b'\x55')


def edit_manifest(old, new):
    file = Path('model/model.json')
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize(
    ('harm', 'message'),
    [
        (lambda: tensors_file('model').unlink(), 'damaged'),
        (lambda: os.truncate(tensors_file('model'), 999), 'damaged'),
        (lambda: flip_last_byte(tensors_file('model')), 'damaged'),
        (lambda: os.truncate('model/model.json', 99), 'damaged'),
        (lambda: Path('model/model.json').write_text('[1]'), 'damaged'),
        (lambda: edit_manifest('"u7", ', ''), 'damaged'),
        (lambda: edit_manifest('"model-', '"../model-'), 'damaged'),
        (lambda: edit_manifest('version": 4', 'version": 9'), 'Upgrade pyg-recdcl'),
    ],
)
def test_a_damaged_or_newer_folder_is_explained(rec, harm, message):
    rec.save('model')
    harm()
    with pytest.raises(InputError, match=message):
        Recommender.load('model')


@pytest.mark.parametrize('moves', [0, 1, 2])
def test_a_save_that_dies_leaves_the_old_model(rec, monkeypatch, moves):
    rec.save('model')
    expected, move, done = rec.recommend(), Path.replace, []

    def dying(source, target):
        if len(done) == moves:
            raise OSError('No space left on device')
        done.append(move(source, target))

    rec.update(pd.DataFrame([('new', 'g0-0')]))
    with monkeypatch.context() as patch, pytest.raises(OSError, match='No space'):
        patch.setattr(Path, 'replace', dying)
        rec.save('model')
    pd.testing.assert_frame_equal(Recommender.load('model').recommend(), expected)
    rec.save('model')
    assert len(list(Path('model').glob('[!.]*'))) == 4  # Two saves of two files.


def test_nothing_is_overwritten_unasked(rec, frame):
    other = Recommender(**SMALL, epochs=1).fit(frame, out='run')
    with pytest.raises(InputError, match='--resume.*--overwrite'):
        other.fit(frame, out='run')
    with pytest.raises(InputError, match='holds another model'):
        rec.save('run')
    other.set_params(seed=1).fit(frame, out='run', overwrite=True)
    assert Recommender.load('run').report_['settings']['seed'] == 1
    other.update(pd.DataFrame([('new', 'g0-0')])).save('run')
    with pytest.raises(InputError, match='nothing to resume'):
        other.fit(frame, out='run', resume=True)


@pytest.mark.parametrize(
    'more', [{}, {'preset': 'fast'}, {'preset': 'fast', 'link_weight': 2}]
)
def test_two_epochs_and_two_more_equal_four(frame, more):
    settings = SMALL | {'preset': 'paper'} | more
    straight = Recommender(**settings, epochs=4).fit(frame)
    Recommender(**settings, epochs=2).fit(frame, out='run', resume=True)
    resumed = Recommender(**settings, epochs=4).fit(frame, out='run', resume=True)
    assert_same_weights(resumed.model_, straight.model_)
    assert resumed.report_['steps'] == straight.report_['steps']

    with pytest.raises(InputError, match='alpha was .* and is now 7'):
        Recommender(**settings, alpha=7).fit(frame, out='run', resume=True)
    with pytest.raises(InputError, match='data was .*360 interactions.* now .*359'):
        Recommender(**settings).fit(frame[:-1], out='run', resume=True)


def test_files_of_format_1_still_open():
    shutil.copytree(Path(__file__).parents[1] / 'formats' / 'v1', 'v1')
    expected = pd.DataFrame(json.loads(Path('v1/expected.json').read_text()))
    loaded = Recommender.load('v1/run')
    pd.testing.assert_frame_equal(loaded.recommend(k=2), expected, check_dtype=False)
    resumed = loaded.set_params(max_steps=None, verbose=False)
    resumed.fit('v1/pairs.csv', out='v1/run', resume=True)
    assert resumed.history_['step'].tolist() == [2, 4, 6]
    assert resumed.history_.iloc[0].equals(Recommender.load('v1/run').history_.iloc[0])


def test_a_refused_overwrite_and_a_stale_save_lose_nothing(frame):
    old = Recommender(**SMALL, epochs=1).fit(frame, out='run')
    with pytest.raises(InputError, match='no split of its own'):
        Recommender(**SMALL, split='given').fit(frame, out='run', overwrite=True)
    Recommender(**SMALL, epochs=2).fit(frame, out='run', resume=True)
    with pytest.raises(InputError, match='has changed since this model'):
        old.save('run')


def test_a_loaded_model_says_that_it_cannot_train(rec):
    rec.save('model')
    loaded = Recommender.load('model')
    with pytest.raises(UnsupportedError, match='no loss head'):
        loaded.model_.loss(loaded.split_[0])


@pytest.mark.parametrize('name', ['recdcl', 'recdcl-linked', 'recdcl-hybrid'])
def test_our_own_models_of_format_1_still_open(name):
    folder = Path(__file__).parents[1] / 'formats' / 'v1' / name
    expected = pd.DataFrame(json.loads((folder / 'expected.json').read_text()))
    lists = Recommender.load(folder).recommend(k=2)
    pd.testing.assert_series_equal(
        lists['score'], expected['score'], check_dtype=False, atol=1e-5
    )
    assert lists['user'].tolist() == expected['user'].tolist()


def test_a_loaded_model_is_fitted_again_as_the_original_would_be(frame):
    original = Recommender('ials', seed=3, verbose=False)
    original.fit(frame[6:], test=frame[:3]).save('model')
    loaded = Recommender.load('model').set_params(verbose=False)
    assert loaded.get_params() == original.get_params() | {'device': 'auto'}
    larger = clustered_frame(num_users=200, num_groups=9)
    again, expected = (rec.fit(larger).report_ for rec in (loaded, original))
    assert again['settings'] == expected['settings']


def test_what_was_given_is_worked_out_for_format_1():
    loaded = Recommender.load(Path(__file__).parents[1] / 'formats' / 'v1' / 'recdcl')
    stored = loaded.report_['settings']
    assert loaded.embedding_dim == stored['embedding_dim']
    assert stored['regularization'] > 0
    assert loaded.regularization is loaded.alpha is None


def test_a_blend_of_format_2_opens_answers_and_updates():
    shutil.copytree(Path(__file__).parents[1] / 'formats' / 'v2', 'v2')
    expected = pd.DataFrame(json.loads(Path('v2/expected.json').read_text()))
    loaded = Recommender.load('v2/run').set_params(verbose=False)
    pd.testing.assert_frame_equal(
        loaded.recommend(k=2), expected, check_dtype=False, atol=1e-4
    )
    assert loaded.evaluate()['test'] == pytest.approx(loaded.report_['test'], abs=0.02)
    loaded.update(items=pd.DataFrame({'item': ['new'], 'title': 'green tea'}))
    assert loaded.similar_items('new', k=1)['title'][0].startswith('green tea')


def test_a_hybrid_of_format_3_opens_answers_updates_and_resumes():
    shutil.copytree(Path(__file__).parents[1] / 'formats' / 'v3', 'v3')
    expected = pd.DataFrame(json.loads(Path('v3/expected.json').read_text()))
    loaded = Recommender.load('v3/run').set_params(verbose=False)
    assert loaded.report_['ranker']['served'] == 'hidden layer'
    lists = loaded.recommend(expected['user'].unique().tolist(), k=3)
    pd.testing.assert_frame_equal(
        lists[expected.columns], expected, check_dtype=False, atol=1e-4
    )
    assert loaded.evaluate()['test'] == pytest.approx(loaded.report_['test'], abs=0.01)
    loaded.update(items=pd.DataFrame({'item': ['new'], 'title': 'green tea'}))
    assert loaded.similar_items('new', k=1)['title'][0].startswith('green tea')
    before = loaded.history_
    loaded.set_params(max_steps=3).fit(
        'v3/log.csv', items='v3/items.csv', out='v3/run', resume=True
    )
    assert loaded.report_['steps'] == 3
    assert loaded.history_['seconds'][0] == before['seconds'][0]
