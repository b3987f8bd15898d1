"""Answers the requests that wait at the same moment with one query."""

import asyncio
from contextlib import suppress
from typing import Any

from anyio import CapacityLimiter

from pyg_recdcl.serving.http.lists import answer_together
from pyg_recdcl.serving.http.schemas import RecommendBody
from pyg_recdcl.serving.query.engine import QueryEngine

_MOST_IN_A_BATCH = 32


class Batcher:
    """A batch starts as soon as a thread is free, and takes in requests with the same
    engine and options until then. So a lone request waits for nothing, and each is
    answered by the model that it began with.

    Args:
        limiter: Has a place for each thread that may compute.
    """

    def __init__(self, limiter: CapacityLimiter) -> None:
        self._limiter = limiter
        self._open: dict[tuple, tuple[list[RecommendBody], asyncio.Task]] = {}

    async def answer(self, engine: QueryEngine, body: RecommendBody) -> dict[str, Any]:
        """It takes the bodies of which ``can_share`` holds."""
        key = (
            engine,
            repr([value for name, value in vars(body).items() if name != 'user']),
        )
        if key not in self._open:
            bodies: list[RecommendBody] = []
            self._open[key] = bodies, asyncio.create_task(self._run(key, bodies))
        bodies, batch = self._open[key]
        place = len(bodies)
        bodies.append(body)
        if len(bodies) == _MOST_IN_A_BATCH:
            del self._open[key]
        # A request that is given up must not take its neighbours with it.
        answer = (await asyncio.shield(batch))[place]
        if isinstance(answer, Exception):
            raise answer
        return answer

    async def _run(self, key: tuple, bodies: list[RecommendBody]) -> list:
        async with self._limiter:
            if len(bodies) < _MOST_IN_A_BATCH:
                del self._open[key]
            return await asyncio.to_thread(_answers, key[0], bodies)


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
