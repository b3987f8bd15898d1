"""Refuses a request before it is parsed: by its token, its host or its size."""

import base64
import hmac
import ipaddress
import re
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pyg_recdcl.serving.http.schemas import MAX_BODY_BYTES

TOKEN_VARIABLE = 'RECDCL_TOKEN'
_PROXY_HEADER = re.compile(
    r'via$|.*forwarded|.*-(real|client|connecting)-?ip$|x-original-|x-envoy-'
)


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == 'localhost'


class Guard:
    """With a ``token``, only health is open. With ``local_only``, the request must
    name a loopback host, or any web site could read answers by rebinding its DNS.
    Nor may it have come through a proxy, which makes everyone look local."""

    def __init__(self, app: ASGIApp, token: str | None, local_only: bool) -> None:
        self.app, self.token, self.local_only = app, token, local_only

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope['type'] != 'http':
            return await self.app(scope, receive, send)
        headers = Headers(scope=scope)
        refusal = self._refusal(headers, scope['http_version'])
        scope['is_trusted'] = refusal is None
        if scope['path'] == '/health':
            refusal = None
        body, has_more = b'', True
        declared = int(headers.get('content-length', 0))
        while refusal is None and has_more:
            if max(declared, len(body)) <= MAX_BODY_BYTES:
                message = await receive()
                body += message.get('body', b'')
                has_more = message.get('more_body', False)
            if max(declared, len(body)) > MAX_BODY_BYTES:
                refusal = _error(
                    413,
                    f'The body is past the limit of {MAX_BODY_BYTES:,} bytes. Send '
                    'smaller batches.',
                )
        if refusal is not None:
            return await refusal(scope, receive, send)

        async def replay() -> Message:
            return {'type': 'http.request', 'body': body}

        # Every body is JSON, though curl calls it a form unless it is told.
        others = [pair for pair in scope['headers'] if pair[0] != b'content-type']
        scope['headers'] = [*others, (b'content-type', b'application/json')]
        return await self.app(scope, replay, send)

    def _refusal(self, headers: Headers, version: str) -> JSONResponse | None:
        if self.token and not hmac.compare_digest(
            _offered(headers), self.token.encode()
        ):
            refusal = _error(
                401,
                'Send the token as "Authorization: Bearer TOKEN", or in a browser as '
                'the password.',
            )
            refusal.headers['WWW-Authenticate'] = (
                'Basic realm="recdcl", charset="UTF-8"'
            )
            return refusal
        if self.local_only and (
            _is_proxied(headers, version) or not is_loopback(_host(headers))
        ):
            return _error(
                403,
                'This server answers only as localhost. Behind a proxy, set '
                f'{TOKEN_VARIABLE} or give --no-token.',
            )
        return None


def _is_proxied(headers: Headers, version: str) -> bool:
    """Unless it is told to, nginx adds no header. It then shows by asking to close a
    connection of HTTP/1.0, which would close anyway."""
    is_nginx = (version, headers.get('connection')) == ('1.0', 'close')
    return is_nginx or any(map(_PROXY_HEADER.match, headers))


def _offered(headers: Headers) -> bytes:
    scheme, _, value = headers.get('authorization', '').partition(' ')
    if scheme.lower() == 'basic':
        with suppress(ValueError):
            return base64.b64decode(value).partition(b':')[2]
    return value.strip().encode('latin-1') if scheme.lower() == 'bearer' else b''


def _host(headers: Headers) -> str:
    with suppress(ValueError):
        return urlsplit(f'//{headers.get("host", "localhost")}').hostname or ''
    return ''


def _error(status: int, text: str) -> JSONResponse:
    return JSONResponse({'error': text}, status)
