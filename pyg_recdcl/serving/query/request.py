"""What can be asked of a fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl._rules import UserRules
from pyg_recdcl.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Query(UserRules):
    """A request for lists of items. Users and items are one id or many.

    Attributes:
        users: Users that the model knows. (default: all)
        histories: In place of ``users``, the events of each of some new users.
        events: The newest events of some of the ``users``.
        k: The length of a list, or :obj:`None` for all ``candidates``.
        on_unknown: What an unknown user gets.
    """

    users: Any = None
    histories: Mapping[Any, Any] | None = None
    events: Any = None
    k: int | None = 10
    on_unknown: str = 'raise'

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.k is not None or self.candidates is None:
            check_k(self.k)
        refuse_unknown([self.on_unknown], ['raise', 'skip', 'popular'], 'on_unknown')
        if self.promote_share is not None and self.promote is None:
            raise InputError('promote_share needs promote, which says what to promote.')
        if not isinstance(self.profile, Mapping | None):
            raise InputError(
                "profile takes a user's columns and their values, such as "
                f"{{'country': 'France'}}, not {self.profile!r}."
            )


def check_k(k: Any) -> int:
    if not isinstance(k, Integral) or isinstance(k, bool) or k < 1:
        raise InputError(f'k must be a whole number of at least 1, not {k!r}.')
    return int(k)
