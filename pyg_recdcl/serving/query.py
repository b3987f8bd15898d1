"""What can be asked of a fitted model, and what comes back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import pandas as pd

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Query:
    """A request for lists of items. Users and items are one id or many.

    Attributes:
        users: Users that the model knows. (default: all)
        histories: In place of ``users``, the items of each of some new users.
        k: The length of a list.
        exclude_known: Whether to leave out the items that a user has.
        allow: The only items that may be listed.
        deny: Items that may not be listed.
        on_unknown: What an unknown user gets: ``'raise'``, ``'skip'`` or
            ``'popular'``.
    """

    users: Any = None
    histories: Mapping[Any, Any] | None = None
    k: int = 10
    exclude_known: bool = True
    allow: Any = None
    deny: Any = None
    on_unknown: str = 'raise'

    def __post_init__(self) -> None:
        check_k(self.k)
        refuse_unknown([self.on_unknown], ['raise', 'skip', 'popular'], 'on_unknown')


@dataclass
class Result:
    """Lists that are ranked as they are read, and what the caller should know."""

    frames: Iterator[pd.DataFrame]
    notes: list[str] = field(default_factory=list)

    def to_frame(self) -> pd.DataFrame:
        first, *others = self.frames
        return pd.concat([first, *others], ignore_index=True) if others else first


def check_k(k: Any) -> int:
    if not isinstance(k, Integral) or isinstance(k, bool) or k < 1:
        raise InputError(f'k must be a whole number of at least 1, not {k!r}.')
    return int(k)
