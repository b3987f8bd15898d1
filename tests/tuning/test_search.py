from functools import partial

from pyg_recdcl.tuning.search import (
    Budget,
    Space,
    Trials,
    axis_search,
    coordinate_search,
    grid_search,
    search,
)

ORIGIN = {'x': 0, 'y': 0}
SPACE = Space({'x': range(-5, 6), 'y': range(-5, 6)}, ORIGIN)


def hill(values):
    return -((values['x'] - 3) ** 2) - (values['y'] + 9) ** 2


def ridge(values):
    return values['x'] - 9 * abs(values['x'] + values['y'])


def test_every_strategy_finds_the_top_of_a_hill_within_the_space():
    counts = []
    for strategy in (coordinate_search, axis_search, grid_search):
        trials = Trials(hill)
        assert search(SPACE, trials, strategy) == {'x': 3, 'y': -5}
        counts.append(len(trials))
    assert counts[0] < counts[1] == 21
    assert counts[2] == 121


def test_no_trial_begins_after_the_deadline():
    trials = Trials(hill)
    assert search(SPACE, trials, coordinate_search, Budget(deadline=0)) == ORIGIN
    assert len(trials) == 0


def test_only_diagonal_steps_follow_a_ridge():
    assert search(SPACE, ridge, coordinate_search) == ORIGIN
    diagonal = partial(coordinate_search, diagonal=True)
    assert search(SPACE, ridge, diagonal) == {'x': 5, 'y': -5}
