"""From requests for users' lists to their answers, alone or several in one query."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd
from anyio import CapacityLimiter

from pyg_recdcl._ids import id_text
from pyg_recdcl.serving.http.schemas import RecommendBody
from pyg_recdcl.serving.query.engine import QueryEngine
from pyg_recdcl.serving.query.lists.frames import Result
from pyg_recdcl.serving.query.request import Query

_LARGEST_EXACT = 2**53  # JavaScript rounds larger numbers.
_MOST_IN_A_BATCH = 32


def answer_alone(engine: QueryEngine, body: RecommendBody) -> dict[str, Any]:
    query = body.model_dump(exclude={'user', 'history'})
    if not body.is_batch:
        history = body.model_dump(include={'history'})['history']
        if body.user is None:
            history = [] if history is None and body.profile else history
            query['histories'] = {'new': history}
        else:
            query |= {'users': [body.user], 'events': history}
    elif body.users is not None:
        query['events'] = query.pop('histories')
        names = {id_text(name): name for name in body.users}
        strangers = [name for name in body.histories or {} if name not in names]
        query['users'] = [*names.values(), *strangers]
    result = engine.recommend(Query(**query))
    lists = _lists_of(result)
    if body.is_batch:
        return {'results': lists, 'notes': result.notes}
    return next(iter(lists), {'items': [], 'source': 'model'}) | {'notes': result.notes}


def can_share(engine: QueryEngine, body: RecommendBody) -> bool:
    """Whether it asks for one known user's list, under rules that name no user. Its
    notes then follow from those rules alone."""
    return (
        body.user is not None
        and body.history is None
        and not any(
            isinstance(r, dict) for r in (body.allow, body.deny, body.candidates)
        )
        and bool(engine.users.find([body.user])[0] >= 0)
    )


def answer_together(
    engine: QueryEngine, bodies: Sequence[RecommendBody]
) -> list[dict[str, Any]]:
    """One query for bodies that can share it, and differ in their users alone."""
    index = engine.users.find(body.user for body in bodies).tolist()
    users = {at: body.user for at, body in zip(index, bodies)}
    query = bodies[0].model_dump(exclude={'user', 'users', 'history'})
    result = engine.recommend(Query(users=list(users.values()), **query))
    lists = dict(zip(users, _lists_of(result), strict=True))
    return [lists[at] | {'notes': result.notes} for at in index]


def _lists_of(result: Result) -> list[dict[str, Any]]:
    lists = {
        id_text(name): {'user': _plain(name), 'items': [], 'source': source}
        for name, source in result.users_and_sources()
    }
    for columns in result.columns:
        for user, row in zip(
            columns['user'].tolist(), rows_of(columns, 'user', 'source')
        ):
            lists[id_text(user)]['items'].append(row)
    return list(lists.values())


def rows_of(
    table: pd.DataFrame | Mapping[str, Any], *without: str
) -> list[dict[str, Any]]:
    names = [name for name in table if name not in without]
    columns = (map(_plain, table[name].tolist()) for name in names)
    return [dict(zip(names, row)) for row in zip(*columns)]


def _plain(value: Any) -> Any:
    if isinstance(value, int) and abs(value) > _LARGEST_EXACT:
        return str(value)
    return None if value is pd.NA or value != value else value


class _Batch(NamedTuple):
    bodies: list[RecommendBody]
    answers: asyncio.Task


class Batcher:
    """Answers waiting requests that have the same engine and options with one query,
    which costs far less than a query for each. They only wait while all threads are
    busy, and each is answered by the model that was loaded when it arrived.

    Args:
        limiter: Has a place for each thread that may compute.
    """

    def __init__(self, limiter: CapacityLimiter) -> None:
        self._limiter = limiter
        self._gathering: dict[tuple, _Batch] = {}
        self._running: dict[tuple, asyncio.Future] = {}

    async def answer(self, engine: QueryEngine, body: RecommendBody) -> dict[str, Any]:
        """``body`` must satisfy ``can_share``."""
        options = [value for name, value in vars(body).items() if name != 'user']
        key = engine, repr(options)
        if key not in self._gathering:
            bodies: list[RecommendBody] = []
            task = asyncio.create_task(self._run(key, bodies))
            self._gathering[key] = _Batch(bodies, task)
        batch = self._gathering[key]
        place = len(batch.bodies)
        batch.bodies.append(body)
        if len(batch.bodies) == _MOST_IN_A_BATCH:
            del self._gathering[key]
        # A cancelled request must not cancel the others of its batch.
        answer = (await asyncio.shield(batch.answers))[place]
        if isinstance(answer, Exception):
            raise answer
        return answer

    async def _run(self, key: tuple, bodies: list[RecommendBody]) -> list:
        # The last free core is better spent on reading and writing requests.
        if key in self._running and self._limiter.available_tokens <= 1:
            await self._running[key]
        async with self._limiter:
            if len(bodies) < _MOST_IN_A_BATCH:
                del self._gathering[key]
            loop = asyncio.get_running_loop()
            work = loop.run_in_executor(None, _answers, key[0], bodies)
            self._running[key] = work
            try:
                return await work
            finally:
                if self._running.get(key) is work:
                    del self._running[key]


def _answers(engine: QueryEngine, bodies: list[RecommendBody]) -> list:
    """Each body's answer or error. If a batch fails, each is tried by itself."""
    if len(bodies) > 1:
        with suppress(Exception):
            return answer_together(engine, bodies)
        return [_answers(engine, [body])[0] for body in bodies]
    try:
        return answer_together(engine, bodies)
    except Exception as error:
        return [error]
