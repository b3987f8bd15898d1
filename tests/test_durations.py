from datetime import timedelta

import pytest

from pyg_recdcl._durations import format_duration, parse_duration
from pyg_recdcl.errors import InputError


@pytest.mark.parametrize(
    ('given', 'seconds', 'shown'),
    [
        ('1d', 86_400, '1d'),
        (' 36 H', 129_600, '36h'),
        ('0.5h', 1800, '30min'),
        ('14d', 1_209_600, '2w'),
        (timedelta(days=2), 172_800, '2d'),
    ],
)
def test_a_span_is_read_and_shown(given, seconds, shown):
    assert parse_duration(given, 'every', has_dates=True) == seconds
    assert format_duration(seconds, has_dates=True) == shown


@pytest.mark.parametrize(
    ('given', 'has_dates', 'message'),
    [
        ('daily', None, 'such as 30min'),
        ('1m', None, 'such as 30min'),
        ('0d', None, 'above 0'),
        (-1, None, 'above 0'),
        (7, True, 'such as 7d'),
        ('1d', False, 'plain number'),
    ],
)
def test_a_bad_span_is_refused_with_the_mend(given, has_dates, message):
    with pytest.raises(InputError, match=message):
        parse_duration(given, 'every', has_dates)
