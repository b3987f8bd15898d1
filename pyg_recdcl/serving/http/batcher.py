"""Answers the requests that wait at the same moment with one query."""

import asyncio
from contextlib import suppress
from typing import Any, NamedTuple

from anyio import CapacityLimiter

from pyg_recdcl.serving.http.lists import answer_together
from pyg_recdcl.serving.http.schemas import RecommendBody
from pyg_recdcl.serving.query.engine import QueryEngine

_MOST_IN_A_BATCH = 32


class _Batch(NamedTuple):
    bodies: list[RecommendBody]
    answers: asyncio.Task


class Batcher:
    """Requests with the same engine and options gather while threads are short. So a
    lone request waits for nothing, and each is answered by the model that it began
    with.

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
        # A request that is given up must not take its neighbours with it.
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
