"""What can be asked of a fitted model, and what comes back."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import repeat
from numbers import Integral
from typing import Any

import pandas as pd

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl._rules import UserRules
from pyg_recdcl.errors import InputError

_MOST_NOTES = 10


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


@dataclass
class Result:
    """Lists that are ranked as they are read, and what the caller should know. Where
    there are ``columns``, they hold the frames' arrays; read only one of the two."""

    frames: Iterator[pd.DataFrame]
    notes: list[str] = field(default_factory=list)
    labels: dict[str, Any] = field(default_factory=dict)
    columns: Iterable[dict[str, Any]] = ()

    @property
    def first_notes(self) -> list[str]:
        """As many notes as a console should show."""
        return self.notes[:_MOST_NOTES]

    def audience(self) -> Iterator[tuple[Any, str]]:
        """Whom each list is for, even an empty one, and where it comes from."""
        return zip(
            self.labels['user'].tolist(), self.labels.get('source', repeat('model'))
        )

    def to_frame(self) -> pd.DataFrame:
        first, *others = self.frames
        return pd.concat([first, *others], ignore_index=True) if others else first


def check_k(k: Any) -> int:
    if not isinstance(k, Integral) or isinstance(k, bool) or k < 1:
        raise InputError(f'k must be a whole number of at least 1, not {k!r}.')
    return int(k)
