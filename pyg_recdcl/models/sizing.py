"""Defaults that follow from the size of the data."""

import math
from typing import Any

_MAX_TABLE_WORK = 7e8  # Pairs times width.
_MAX_SCORES, _LEAST_USERS = 3e8, 4000  # In one validation.


def power_of_two(wanted: float, least: int, most: int) -> int:
    return min(most, max(least, 2 ** round(math.log2(max(wanted, 1)))))


def width_for(num_users: int, num_items: int, num_pairs: int) -> dict[str, Any]:
    """More factors than the matrix has rank would add nothing, and a large log has
    time for fewer."""
    affordable = power_of_two(_MAX_TABLE_WORK / max(1, num_pairs), 128, 512)
    return {'embedding_dim': power_of_two(min(num_users, num_items), 16, affordable)}


def users_to_validate(num_users: int, num_items: int) -> int | None:
    """:obj:`None` if there is time for all."""
    most = max(_LEAST_USERS, int(_MAX_SCORES / num_items))
    return most if most < num_users else None
