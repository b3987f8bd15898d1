"""The routes. Each is a thin front for the query engine."""

import json
import re
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import Any

import pandas as pd
from anyio import CapacityLimiter, to_thread
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from starlette.exceptions import HTTPException
from starlette.routing import Route

from pyg_recdcl import __version__
from pyg_recdcl._ids import id_text
from pyg_recdcl.errors import InputError, RecDCLError, UnknownIdError, UnsupportedError
from pyg_recdcl.serving.http import schemas
from pyg_recdcl.serving.http.guard import Guard
from pyg_recdcl.serving.http.lists import Batcher, answer_alone, can_share, rows_of
from pyg_recdcl.serving.http.live_model import LiveModel
from pyg_recdcl.serving.http.monitoring import MEDIA_TYPE, Metrics, RequestLog
from pyg_recdcl.serving.query.engine import QueryEngine
from pyg_recdcl.serving.query.explainer import main_reasons
from pyg_recdcl.serving.query.lists.frames import Result
from pyg_recdcl.serving.query.request import Query

_MEDIA_TYPES = {'html': 'text/html', 'css': 'text/css', 'js': 'text/javascript'}
_PAGE_HEADERS = {
    'Content-Security-Policy': "default-src 'self'; img-src data:",
    'Cache-Control': 'no-cache',
    'X-Frame-Options': 'DENY',
    'X-Content-Type-Options': 'nosniff',
}
_FLAG = re.compile(r' \(--[a-z-]+\)')  # Messages name flags, which a request has not.
_MOST_PROBLEMS = 3
_MOST_CHECKS = 30
_STALE_RULES = (
    'The stored rules cannot be used, so the earlier ones hold. "recdcl rules" shows '
    'what is wrong with rules.json.'
)


def make_app(
    model: LiveModel,
    token: str | None = None,
    local_only: bool = True,
    num_threads: int = 1,
) -> FastAPI:
    problem: dict[str, Any] = {
        'model': schemas.Problem,
        'description': 'What was wrong, and how to fix it.',
    }
    # FastAPI's own pages of documentation load their scripts from elsewhere.
    app = FastAPI(
        title='pyg-recdcl',
        version=__version__,
        docs_url=None,
        redoc_url=None,
        responses={'4XX': problem},
    )
    app.add_middleware(Guard, token=token, local_only=local_only)
    for kind in (RecDCLError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _explain_error)
    limiter, metrics = CapacityLimiter(num_threads), Metrics(model)
    batcher = Batcher(limiter)

    async def answer(work: Callable[..., Any], *args: Any) -> Response:
        return _json(await to_thread.run_sync(work, *args, limiter=limiter))

    @app.post('/recommend', response_model=schemas.UserList | schemas.UserLists)
    async def recommend(body: schemas.RecommendBody) -> Response:
        """The best items for a user, for a stranger, or for several."""
        engine = model.current.engine
        if can_share(engine, body):
            return _json(await batcher.answer(engine, body))
        return await answer(answer_alone, engine, body)

    @app.post('/similar')
    async def similar(body: schemas.SimilarBody) -> Response:
        """The `items` most like an item, or the `users` most like a user."""
        return await answer(_similar, model.current.engine, body)

    @app.post('/together')
    async def together(body: schemas.TogetherBody) -> Response:
        """The `items` that orders with an item, or with a cart, hold besides."""
        return await answer(_together, model.current.engine, body)

    @app.post('/score')
    async def score(body: schemas.ScoreBody) -> Response:
        """The `scores` of given pairs, in their order; null for an unknown id."""
        return await answer(_score, model.current.engine, body)

    @app.post('/explain')
    async def explain(body: schemas.ExplainBody) -> Response:
        """The `parts` that add up to a `score`, and the main `reasons` among them."""
        return await answer(_explain, model.current.engine, body)

    @app.post('/history')
    async def history(body: schemas.HistoryBody) -> Response:
        """The `items` that a user is known to have."""
        engine = model.current.engine
        return await answer(
            lambda: {'items': rows_of(engine.history(body.user), 'user')}
        )

    @app.post('/search')
    async def search(body: schemas.SearchBody) -> Response:
        """The `users` and `items` whose ids or titles hold some words, best first,
        and how many there are in all."""
        directory = model.current.directory
        return await answer(directory.search, body.text, body.start, body.k)

    @app.post('/items')
    async def items(body: schemas.ItemsBody) -> Response:
        """The `items` that some ids or titles name, and the `unknown` names."""
        return await answer(model.current.directory.look_up, body.items)

    @app.get('/rules')
    async def rules() -> Response:
        """The stored rules, which hold for every list."""
        return _json(model.current.engine.rules.stored.to_dict())

    @app.get('/health')
    async def health(request: Request) -> Response:
        """The model's `version`, dates and any `warning`. `loaded` counts the models so
        far; if `stale`, the newest is damaged, and if `stale_rules`, the rules are.
        Whoever may ask for lists also gets the latest `checks`."""
        current = model.current
        fields = {
            'status': 'ok',
            'model': current.name,
            'loaded': current.number,
            'stale': model.is_stale,
            'stale_rules': model.has_stale_rules,
            'rules_at': current.rules_at,
            **vars(current.status),
            'checks': current.status.checks[-_MOST_CHECKS:],
        }
        if model.has_stale_rules:
            fields['warning'] = f'{_STALE_RULES} {fields["warning"] or ""}'.strip()
        if not request.scope['is_trusted']:
            del fields['checks']  # They count the active customers.
        return _json(fields)

    @app.get('/metrics', response_class=PlainTextResponse)
    async def prometheus() -> Response:
        """Requests, reloads and the model's state, as Prometheus reads them."""
        return Response(metrics.text(), media_type=MEDIA_TYPE)

    for file in files(__package__).joinpath('page').iterdir():
        if media_type := _MEDIA_TYPES.get(file.name.rpartition('.')[2]):
            path = '/' + file.name.removesuffix('index.html')
            respond = _constant(file.read_bytes(), media_type)
            app.add_route(path, respond, include_in_schema=False)
    routes = [route.path for route in app.routes if isinstance(route, Route)]
    # The last to be added is the outermost, so it sees the guard's refusals too.
    app.add_middleware(RequestLog, routes=routes, metrics=metrics)
    return app


def _similar(engine: QueryEngine, body: schemas.SimilarBody) -> dict[str, Any]:
    if body.item is None:
        return {
            'users': rows_of(
                engine.similar_users([body.user], body.k).to_frame(), 'query'
            )
        }
    query = Query(**body.model_dump(exclude={'item', 'user'}))
    return _one_list(engine.similar_items([body.item], query))


def _together(engine: QueryEngine, body: schemas.TogetherBody) -> dict[str, Any]:
    query = Query(**body.model_dump(exclude={'items'}))
    return _one_list(engine.bought_together({'cart': body.items}, query))


def _one_list(result: Result) -> dict[str, Any]:
    notes = {'notes': result.notes} if result.notes else {}
    return {'items': rows_of(result.to_frame(), 'query'), **notes}


def _score(engine: QueryEngine, body: schemas.ScoreBody) -> dict[str, Any]:
    pairs = pd.DataFrame(body.rows(), columns=['user', 'item'], dtype=object)
    scores, notes = engine.predict(pairs, body.on_unknown)
    return {'scores': rows_of(scores), 'notes': notes}


def _explain(engine: QueryEngine, body: schemas.ExplainBody) -> dict[str, Any]:
    if body.history is None:
        parts = engine.explain(body.user, body.item)
    else:
        parts = engine.explain_from_items(body.model_dump()['history'], body.item)
    score, reasons = parts['contribution'].sum(), main_reasons(parts)
    return {'score': score, 'parts': rows_of(parts), 'reasons': reasons}


def _json(
    content: Any, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    text = json.dumps(content, default=id_text)
    return Response(text, status, headers, media_type='application/json')


def _constant(content: bytes, media_type: str) -> Callable:
    async def respond(request: Request) -> Response:
        return Response(content, media_type=media_type, headers=_PAGE_HEADERS)

    return respond


async def _explain_error(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        return _json({'error': _describe(error.errors())}, 422)
    if isinstance(error, HTTPException):
        text = (
            f'{error.detail}. /openapi.json lists the requests, whose bodies are JSON.'
        )
        return _json({'error': text}, error.status_code, error.headers)
    if isinstance(error, UnknownIdError):
        return _json({'error': error.for_clients[:1000]}, 404)
    is_mistake = isinstance(error, InputError | UnsupportedError)
    text = _FLAG.sub('', str(error)[:1000])
    return _json({'error': text}, 400 if is_mistake else 500)


def _describe(problems: Any) -> str:
    """Without the input, which may be large."""
    texts = []
    for problem in sorted(problems, key=lambda p: p['type'] != 'too_long')[
        :_MOST_PROBLEMS
    ]:
        place = (
            'body'
            if problem['type'] == 'json_invalid'
            else str([*problem['loc'], 'body'][1])
        )
        texts.append(f'{place[:40]}: {problem["msg"]}')
    return '; '.join(dict.fromkeys(texts)) + '.'
