"""Spans of time as people write them, such as ``1d``."""

import re
from typing import Any

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError

SECONDS_IN = {'w': 604_800, 'd': 86_400, 'h': 3600, 'min': 60, 's': 1}
_DURATION = re.compile(rf'(\d+(?:\.\d+)?(?:e\+?\d+)?) *({"|".join(SECONDS_IN)})?')


def parse_duration(given: Any, name: str, has_dates: bool | None = None) -> float:
    """In the times' own unit, which is seconds for dates.

    Args:
        given: Such as ``'12h'``, a ``timedelta``, or a number where times are numbers.
        name: The setting that it was given for.
        has_dates: Whether the times are dates, once that is known.
    """
    found = _DURATION.fullmatch(duration_text(given))
    if not found or not 0 < float(found[1]) < float('inf'):
        raise InputError(
            f'{spell(name)} must be a span of time above 0, such as 30min, 12h, 1d or '
            f'2w, not {given!r}.'
        )
    number, unit = found.groups()
    if has_dates and not unit:
        raise InputError(f'{spell(name)} needs a unit, such as {number}d for days.')
    if has_dates is False and unit:
        raise InputError(
            f"The log's times are numbers and not dates, so give {spell(name)} as a "
            'plain number in their own unit.'
        )
    return float(number) * SECONDS_IN.get(unit, 1)


def duration_text(given: Any) -> str:
    if hasattr(given, 'total_seconds'):
        return format_duration(given.total_seconds(), has_dates=True)
    return str(given).strip().lower()


def format_duration(span: float, has_dates: bool) -> str:
    if not has_dates:
        return f'{span:.12g}'
    unit = next((unit for unit, size in SECONDS_IN.items() if span % size == 0), 's')
    return f'{span / SECONDS_IN[unit]:.12g}{unit}'
