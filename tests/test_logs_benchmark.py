"""The benchmark of logs has its own periods and formulas."""

import numpy as np
import pandas as pd

from benchmarks.logs.tasks import DAY, Task, period, score


def frame(*rows, last='timestamp'):
    return pd.DataFrame(rows, columns=['user', 'item', last])


def test_known_users_later_items_are_the_targets():
    past = [('ann', f'old{n}', n) for n in range(36)]
    later = [('ann', 'old0', 50), ('ann', 'a', 51), ('ann', 'b', 52), ('new', 'a', 53)]
    log, lists = (
        frame(*past, *later),
        frame(('ann', 'x', 1), ('ann', 'b', 2), last='rank'),
    )
    second = 1 / np.log2(3)
    assert score(lists, period(log, Task(''), 0)) == [
        50,
        round(100 * second / (1 + second), 2),
    ]
    assert score(lists, period(log, Task('', repeats=True), 0))[0] == 33.33


def test_each_new_click_of_a_session_is_asked_for_with_those_before_it():
    past = [('old', item, 5) for item in 'abc']
    clicks = [('new', item, 2 * DAY - 9 + n) for n, item in enumerate('abac')]
    found = period(frame(*past, *clicks), Task('', sessions=True), 0)
    assert found.histories.groupby('user')['item'].agg(''.join).tolist() == ['a', 'aba']
    assert found.targets['item'].tolist() == ['b', 'c']
    assert score(frame(('query 1', 'c', 4), last='rank'), found) == [50, 12.5]
