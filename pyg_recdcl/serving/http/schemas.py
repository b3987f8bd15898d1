"""The bodies of requests and answers. docs/serving.md states their limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictInt,
    StrictStr,
    create_model,
    model_validator,
)

from pyg_recdcl import _rules

MAX_BODY_BYTES = 1 << 20
MAX_K = 1000
MAX_USERS = 100
MAX_ITEMS = 10_000
MAX_EXPLAINED = 100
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
Texts = Annotated[list[StrictStr], Field(max_length=MAX_CONDITIONS, fail_fast=True)]
_FEW = Field(max_length=MAX_CONDITIONS)
Where = Texts | StrictStr | dict[str, Id | bool | float | Ids]


# How each kind of rule is written in JSON.
_KINDS: dict[Any, Any] = {
    _rules.Items: Ids | dict[str, Ids] | None,
    _rules.Conditions: Where | None,
    _rules.Promoted: Where | None,
    _rules.Quotas: Annotated[dict[str, StrictInt], _FEW] | None,
    _rules.Columns: Texts | None,
    _rules.Profile: Annotated[dict[str, Id | bool | float], _FEW] | None,
}


def _body_with(group: type[_rules.CommonRules]) -> Any:
    """A body with ``k`` and a group's rules. JSON has no use for a wide table."""
    rules: dict[str, Any] = {
        field.name: (
            _KINDS.get(field.type, field.type),
            Field(field.default, description=field.metadata['help']),
        )
        for field in group.options()
        if field.name != 'wide'
    }
    return create_model(group.__name__, __base__=Body, k=(K, 10), **rules)


ItemRules: Any = _body_with(_rules.ItemRules)
UserRules: Any = _body_with(_rules.UserRules)


class RecommendBody(UserRules):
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


class ExplainBody(Body):
    item: Id
    user: Id | None = None
    history: list[Id | Event] | None = Field(
        None,
        max_length=MAX_EXPLAINED,
        fail_fast=True,
        description='In place of user, the items of a basket or of a new user.',
    )

    @model_validator(mode='after')
    def _one_of_both(self) -> Self:
        if (self.user is None) == (self.history is None):
            raise ValueError('give one of user and history')
        return self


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
    start: StrictInt = Field(0, ge=0, description='The number of matches to skip.')
    k: K = 8


class ItemsBody(Body):
    items: Ids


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
