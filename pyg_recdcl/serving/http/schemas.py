"""The bodies of requests and answers. docs/serving.md states their limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictInt, StrictStr, model_validator

MAX_BODY_BYTES = 1 << 20
MAX_K = 1000
MAX_USERS = 100
MAX_ITEMS = 10_000
MAX_CONDITIONS = 20
MAX_KEYS = 1000
_MOST_FIELDS = 30

Id = StrictStr | StrictInt
# Lists fail at their first error. Collecting all of a large body's takes seconds.
Ids = Annotated[list[Id], Field(max_length=MAX_ITEMS, fail_fast=True)]
K = Annotated[StrictInt, Field(ge=1, le=MAX_K, description='The length of a list.')]


class Body(BaseModel):
    model_config = ConfigDict(extra='forbid', allow_inf_nan=False)

    @model_validator(mode='before')
    @classmethod
    def _has_few_keys(cls, given: Any) -> Any:
        """Each key of an object can add errors, so they are counted first."""
        if isinstance(given, dict):
            if len(given) > _MOST_FIELDS:
                raise ValueError('there are too many fields')
            for name, value in given.items():
                if isinstance(value, dict) and len(value) > MAX_KEYS:
                    raise ValueError(f'{name[:40]} may have at most {MAX_KEYS} keys')
        return given


class Event(Body):
    item: Id
    time: StrictStr | float | None = Field(
        None, description='A date or a Unix time. (default: now)'
    )
    amount: float | None = Field(
        None, description='A quantity, as in training. A negative one is a return.'
    )
    event: Id | None = Field(None, description='The kind of event, such as view.')


History = Annotated[list[Id | Event], Field(max_length=MAX_ITEMS, fail_fast=True)]
Conditions = Annotated[
    list[StrictStr], Field(max_length=MAX_CONDITIONS, fail_fast=True)
]
Where = Conditions | StrictStr | dict[str, Id | bool | float | Ids]


class ItemRules(Body):
    """What a request for any list of items may add to the stored rules."""

    k: K = 10
    allow: Ids | dict[str, Ids] | None = None
    deny: Ids | dict[str, Ids] | None = None
    where: Where | None = Field(None, examples=[['price<20']])
    max_per: dict[str, StrictInt] | None = Field(None, max_length=MAX_CONDITIONS)
    variety: float = 0.0
    item_columns: Conditions | None = Field(
        None, description='The columns of the item table to show. (default: title)'
    )


class RecommendBody(ItemRules):
    user: Id | None = None
    history: History | None = Field(
        None,
        description='The items of a new user. With user, the items that this user '
        'has taken since the last update.',
    )
    users: Annotated[list[Id], Field(max_length=MAX_USERS, fail_fast=True)] | None = (
        None
    )
    histories: dict[str, History] | None = Field(
        None,
        max_length=MAX_USERS,
        description='Several histories at once, by name. Under a name that is in '
        'users, the items that this user has taken since the last update.',
    )
    exclude_known: bool | None = None
    candidates: Ids | dict[str, Ids] | None = None
    promote: Where | None = Field(None, examples=['new', ['sale=true']])
    promote_share: float | None = None
    profile: dict[str, Id | bool | float] | None = Field(
        None, max_length=MAX_CONDITIONS, examples=[{'country': 'France'}]
    )
    popularity: float = 0.0
    on_unknown: Literal['raise', 'skip', 'popular'] = 'raise'

    @property
    def is_batch(self) -> bool:
        return self.users is not None or self.histories is not None

    @model_validator(mode='after')
    def _one_or_many(self) -> Self:
        if self.is_batch and (self.user is not None or self.history is not None):
            raise ValueError('give user and history, or else users and histories')
        return self


class SimilarBody(ItemRules):
    item: Id | None = None
    user: Id | None = None

    @model_validator(mode='after')
    def _one_of_both(self) -> Self:
        if (self.item is None) == (self.user is None):
            raise ValueError('give one of item and user')
        if self.user is not None and self.model_fields_set - {'user', 'item', 'k'}:
            raise ValueError('rules are for lists of items, so give user and k alone')
        return self


class TogetherBody(ItemRules):
    items: Ids = Field(min_length=1, description='An item, or the items of a cart.')


class Pair(Body):
    user: Id
    item: Id


Pairs = Annotated[
    list[Pair | tuple[Id, Id]], Field(max_length=MAX_ITEMS, fail_fast=True)
]


class ScoreBody(Body):
    pairs: Pairs | None = None
    user: Id | None = None
    items: Ids | None = None
    on_unknown: Literal['empty', 'skip', 'raise'] = 'empty'

    def rows(self) -> list[tuple]:
        if self.pairs is None:
            return [(self.user, item) for item in self.items or []]
        return [p if isinstance(p, tuple) else (p.user, p.item) for p in self.pairs]

    @model_validator(mode='after')
    def _within_limits(self) -> Self:
        given = self.pairs is not None, self.user is not None, self.items is not None
        if given not in ((True, False, False), (False, True, True)):
            raise ValueError('give pairs, or else user and items')
        if len({user for user, _ in self.rows()}) > 10 * MAX_USERS:
            raise ValueError(f'the pairs may have at most {10 * MAX_USERS} users')
        return self


class HistoryBody(Body):
    user: Id


class SearchBody(Body):
    text: StrictStr = Field('', max_length=200)


class Listed(BaseModel):
    item: Id
    score: float
    rank: int
    title: str | None = None
    promoted: bool | None = None
    reason: str | None = None


class UserList(BaseModel):
    user: Id | None = None
    items: list[Listed]
    source: Literal['model', 'profile', 'popular']
    notes: list[str] = []


class UserLists(BaseModel):
    results: list[UserList]
    notes: list[str]


class Problem(BaseModel):
    error: str
