"""Serves one page and its calls with aiohttp, on a thread of its own."""

import asyncio
import errno
import json
import logging
import os
import threading
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import numpy as np
from aiohttp import web
from aiohttp.http import HttpProcessingError

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.page.access import Access
from calib_nodes.page.document import Document

MAX_BODY_BYTES = 16_384
CLOSE_S = 1.0
POLICY_HEADER = "Content-Security-Policy"
JPEG_START = b"\xff\xd8"

Arguments = Mapping[str, Any]
# It takes the query or the JSON body, may block, and gives plain data, bytes or a Document.
Call = Callable[[Arguments], Any]


class PageServer:
    """GET /api/NAME calls one of `reads`, and POST /api/NAME one of `actions`."""

    def __init__(
        self,
        host: str,
        port: int,
        document: Document,
        reads: Mapping[str, Call],
        actions: Mapping[str, Call],
    ) -> None:
        if not host or not 0 <= port < 2**16:
            raise InputError(f"the page cannot be served on {host!r}, port {port}: check both")
        self._access, self._document = Access(host), document
        self._calls = {"GET": reads, "POST": actions}
        self._loop = asyncio.new_event_loop()
        self._asked_port = port
        self.port = self._loop.run_until_complete(self._listen(host, port))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    @property
    def urls(self) -> list[str]:
        return self._access.urls(self.port)

    @property
    def announcement(self) -> str:
        taken = f"Port {self._asked_port} is taken. " * (self._asked_port not in (0, self.port))
        return f"{taken}The page is at {' or '.join(self.urls)}"

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.run_until_complete(self._stop_listening())
        self._loop.close()

    async def _listen(self, host: str, port: int) -> int:
        @web.middleware
        async def guard(request: web.Request, handler: Callable[..., Awaitable[Any]]) -> Any:
            reached = request.transport.get_extra_info("sockname")[0] if request.transport else ""
            why = self._access.refusal(request.headers, request.query.get("token", ""), reached)
            response = web.Response(status=403, text=why) if why else await handler(request)
            response.headers.setdefault(POLICY_HEADER, self._document.policy)
            response.headers.update(
                {
                    "Cache-Control": "no-store",
                    "Referrer-Policy": "same-origin",
                    "X-Content-Type-Options": "nosniff",
                }
            )
            return response

        app = web.Application(middlewares=[guard], client_max_size=MAX_BODY_BYTES)
        app.router.add_get("/", self._page)
        app.router.add_route("*", "/api/{name}", self._call)
        # A browser that tries https first would otherwise cost a traceback.
        log = logging.getLogger(__name__)
        log.addFilter(lambda record: not (record.exc_info and _is_bad_http(record.exc_info[1])))
        self._runner = web.AppRunner(app, access_log=None, logger=log, auto_decompress=False)
        await self._runner.setup()
        try:
            await self._bind(host, port)
        except (OSError, UnicodeError) as error:
            code = getattr(error, "errno", None) or 0
            reason = os.strerror(code) if code > 0 else "no such name"
            raise InputError(
                f"the page cannot be served on {host!r}, port {port} ({reason}): "
                "give an address of this computer, or 0.0.0.0 for all of them"
            ) from None
        return int(self._runner.addresses[0][1])

    async def _bind(self, host: str, port: int) -> None:
        try:
            await web.TCPSite(self._runner, host, port).start()
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            await web.TCPSite(self._runner, host, 0).start()

    async def _stop_listening(self) -> None:
        _, late = await asyncio.wait([asyncio.create_task(self._runner.cleanup())], timeout=CLOSE_S)
        if late:
            tasks = asyncio.all_tasks() - {asyncio.current_task()}
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _page(self, request: web.Request) -> web.Response:
        return web.Response(text=self._document.html, content_type="text/html")

    async def _call(self, request: web.Request) -> web.Response:
        call = self._calls.get(request.method, {}).get(request.match_info["name"])
        if call is None:
            return web.Response(status=404, text="There is no such call.")
        try:
            arguments = dict(request.query) if request.method == "GET" else await _body(request)
            answer = await self._loop.run_in_executor(None, call, arguments)
        except InputError as error:
            return web.Response(status=400, text=str(error))
        except web.HTTPRequestEntityTooLarge:
            return web.Response(status=413, text=f"A request may hold {MAX_BODY_BYTES} bytes.")
        if isinstance(answer, Document):
            policy = {POLICY_HEADER: answer.policy}
            return web.Response(text=answer.html, content_type="text/html", headers=policy)
        if not isinstance(answer, bytes):
            return web.json_response(answer)
        kind = "image/jpeg" if answer.startswith(JPEG_START) else "application/octet-stream"
        return web.Response(body=answer, content_type=kind)


def numbers(arguments: Arguments, name: str, count: int) -> Array:
    try:
        values = np.array(arguments.get(name), float).reshape(count)
    except (TypeError, ValueError, OverflowError):
        values = np.full(count, np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be {count} number{'s' * (count > 1)}.")
    return values


def index(arguments: Arguments, name: str, count: int) -> int:
    (value,) = numbers(arguments, name, 1)
    if value not in range(count):
        raise InputError(f"There is no {name} {value:g}: load the page again.")
    return int(value)


def text(arguments: Arguments, name: str) -> str:
    value = arguments.get(name)
    if not isinstance(value, str) or not value.isprintable():
        raise InputError(f"{name} must be text.")
    return value


async def _body(request: web.Request) -> Arguments:
    # No form and no other site's script can send this type without the browser asking first.
    if request.content_type != "application/json":
        raise InputError("The body must be application/json.")
    if request.headers.get("Content-Encoding", "identity").lower() != "identity":
        raise InputError("The body must not be compressed: send it with no Content-Encoding.")
    try:
        body = json.loads(await request.read())
    except (ValueError, RecursionError, web.RequestPayloadError, HttpProcessingError):
        body = None
    if not isinstance(body, dict):
        raise InputError("The body must be a JSON object.")
    return body


def _is_bad_http(error: BaseException | None) -> bool:
    return isinstance(error, HttpProcessingError | ConnectionError)
