import copy
import signal

import pytest
import torch

from pyg_recdcl import RecDCL, Trainer
from pyg_recdcl.data.edges import RATES, bipartite_graph
from pyg_recdcl.errors import DivergedError, InputError
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.nn.models import SGL
from pyg_recdcl.training import Callback
from tests.helpers import assert_same_weights, random_edges


class Noisy(RecDCL):
    """Draws random numbers in each step, so that the random state matters."""

    def loss_terms(self, graph, pairs):
        return super().loss_terms(graph, pairs[:, torch.randint(len(pairs.T), (40,))])


class AtStep(Callback):
    def __init__(self, step, action):
        self.step, self.action = step, action

    def on_step_end(self, trainer):
        if trainer.state.step == self.step:
            self.action(trainer)


class Snapshots(Callback):
    def __init__(self):
        self.models = {}

    def on_epoch_end(self, trainer, record):
        self.models[record['epoch']] = copy.deepcopy(trainer.model)


def new_model():
    torch.manual_seed(0)
    return Noisy(60, 40, 16)


def fit(split, model=None, resume=False, **settings):
    settings = {'epochs': 4, 'batch_size': 50, 'lr': 0.02, 'verbose': False} | settings
    trainer = Trainer(device='cpu', **settings)
    trainer.fit(model or new_model(), *split[:2], resume=resume)
    return trainer


def test_it_learns_stops_early_and_returns_to_the_best_weights(split):
    snapshots = Snapshots()
    trainer = fit(split, epochs=99, patience=2, callbacks=[snapshots])
    history = trainer.history.set_index('epoch')
    best = history['ndcg@20'].round(4).idxmax()
    assert trainer.stop_reason == 'patience'
    assert len(history) == best + 3
    assert {'loss', 'uibt', 'uuii', 'bcl', 'recall@50'} < set(history)
    assert_same_weights(trainer.model, snapshots.models[best])
    assert evaluate(trainer.model, split[2])['recall@10'] > 0.8


def test_one_seed_gives_one_result_and_spares_the_callers_random_state(split):
    models = [new_model() for _ in range(3)]
    for model, seed in zip(models, (1, 1, 2)):
        torch.rand(3)
        before = torch.get_rng_state()
        fit(split, model, seed=seed)
        assert torch.equal(torch.get_rng_state(), before)
    assert_same_weights(models[0], models[1])
    assert not torch.equal(models[0].encoder.weight, models[2].encoder.weight)


@pytest.mark.parametrize('num_edges', [2, 7, 9])
def test_odd_numbers_of_pairs_train(num_edges):
    data = bipartite_graph(random_edges(6, 6, num_edges), 6, 6)
    history = Trainer(epochs=2, batch_size=8, verbose=False).fit(RecDCL(6, 6, 8), data)
    assert history['step'].tolist() == [1, 2]
    assert history['loss'].notna().all()


def test_a_loss_that_is_not_finite_is_named_and_the_best_weights_stay(split):
    model, snapshots = new_model(), Snapshots()
    poison = AtStep(7, lambda trainer: model.head.bcl.user_history.fill_(torch.nan))
    with pytest.raises(DivergedError, match='term bcl is not finite at step 8'):
        fit(split, model, callbacks=[poison, snapshots])
    assert_same_weights(model, snapshots.models[1])


@pytest.mark.parametrize(
    'limit',
    [{'epochs': 2}, {'max_steps': 7}, {'max_steps': 10}, {'max_minutes': 1e-9}],
    ids=str,
)
def test_a_resumed_run_equals_a_straight_one(split, limit):
    straight = fit(split)
    stopped = fit(split, checkpoint_dir='run', **limit)
    assert stopped.stop_reason in limit
    resumed = fit(split, Noisy(60, 40, 16), resume=True, checkpoint_dir='run')
    assert_same_weights(resumed.model, straight.model)
    assert resumed.history.drop(columns='seconds').equals(
        straight.history.drop(columns='seconds')
    )


def test_ctrl_c_finishes_the_step_and_can_be_resumed(split):
    interrupt = AtStep(8, lambda trainer: signal.raise_signal(signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        fit(split, checkpoint_dir='run', callbacks=[interrupt])
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    resumed = fit(split, resume=True, checkpoint_dir='run')
    assert_same_weights(resumed.model, fit(split).model)


def test_resuming_at_the_limit_changes_nothing(split):
    first, again = (
        fit(split, max_steps=2, checkpoint_dir='run', resume=True) for _ in 'ab'
    )
    assert first.state.best_epoch == again.state.best_epoch == 0.4


def test_patience_survives_a_resume(split):
    straight = fit(split, epochs=99, patience=2)
    fit(split, epochs=straight.state.epoch - 1, patience=2, checkpoint_dir='run')
    resumed = fit(split, epochs=99, patience=2, checkpoint_dir='run', resume=True)
    assert resumed.state.epoch == straight.state.epoch
    assert_same_weights(resumed.model, straight.model)


def test_another_run_is_neither_resumed_nor_overwritten(split):
    fit(split, epochs=1, checkpoint_dir='run')
    with pytest.raises(InputError, match='holds a checkpoint already'):
        fit(split, checkpoint_dir='run')
    with pytest.raises(InputError, match='lr was 0.02 and is now 0.5'):
        fit(split, checkpoint_dir='run', resume=True, lr=0.5)
    with pytest.raises(InputError, match='tau was 0.1 and is now 0.9'):
        fit(split, Noisy(60, 40, 16, tau=0.9), checkpoint_dir='run', resume=True)
    split[0][RATES].edge_index = split[0][RATES].edge_index[:, 1:]
    with pytest.raises(InputError, match='the training pairs was'):
        fit(split, checkpoint_dir='run', resume=True)


def test_a_callback_can_stop_and_progress_names_each_term(split, capsys):
    trainer = fit(split, verbose=True, callbacks=[AtStep(7, Trainer.stop)])
    assert trainer.history['epoch'].tolist() == [1, 1.4]
    out, err = capsys.readouterr()
    assert out == ''
    assert all(word in err for word in ('uibt', 'uuii', 'bcl', 'left', 'ndcg@20'))


@pytest.mark.parametrize(
    ('settings', 'message'),
    [
        ({'batch_size': 1}, 'at least 2'),
        ({'epoch': 3}, "Did you mean 'epochs'"),
        ({'lr': 'big'}, 'must be a finite number'),
        ({'epochs': 2.5}, 'must be a whole number'),
        ({'device': 'cuda:99'}, 'not available'),
    ],
)
def test_bad_settings_are_refused_up_front(settings, message):
    with pytest.raises(InputError, match=message):
        Trainer(**settings)


@pytest.mark.parametrize(
    ('cls', 'change'),
    [(RecDCL, {'uuii_diagonal': False}), (SGL, {'augmentation': 'nd'})],
)
def test_a_changed_boolean_or_text_setting_is_another_run(split, cls, change):
    fit(split, cls(60, 40, 8), epochs=1, checkpoint_dir='run')
    with pytest.raises(InputError, match=f'is now {next(iter(change.values()))}'):
        fit(split, cls(60, 40, 8, **change), checkpoint_dir='run', resume=True)


def test_fp32_turns_tf32_off_for_the_run(split):
    matmul, seen = torch.backends.cuda.matmul, []
    watch = AtStep(1, lambda trainer: seen.append(matmul.allow_tf32))
    trainer = Trainer(callbacks=[watch], max_steps=1, precision='fp32', verbose=False)
    matmul.allow_tf32 = True
    try:
        trainer.fit(RecDCL(60, 40, 8), split[0])
        assert [*seen, matmul.allow_tf32] == [False, True]
    finally:
        matmul.allow_tf32 = False


@pytest.mark.parametrize('wrong', [{'lr': 0}, {'epochs': 'x'}, {'num_neighbors': 'x'}])
def test_an_error_names_the_argument_and_no_flag(wrong):
    with pytest.raises(InputError, match=f'^{next(iter(wrong))} must'):
        Trainer(**wrong)
