"""The dashboard's HTTP server. It lives in a thread of its own, and the run never waits for it."""

import asyncio
import os
import secrets
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from typing import Any

from aiohttp import web

from emulator.report.page import PUBLISHED_PORT_VARIABLE, metrics
from emulator.report.page.content import assets, page_state
from emulator.report.view import View
from emulator.wording.errors import InputError, RunError
from nodes.transport.addresses import EVERYWHERE, LOOPBACK, Address

Controls = dict[str, Callable[[str], Future[Any]]]
"""The run's actions by name: "inject" takes a fault, "heal" a target, and "move" a UE and its place."""

_DONE = {"inject": "Injected {0}", "heal": "Healed {0}", "move": "Moved from block {1:,} on: {0}"}

_FRESH_S = 0.25
_VIEW_WAIT_S = 1.5  # less than Prometheus waits for a scrape
_END_WAIT_S = 25.0
_CONTROL_WAIT_S = 30.0
_HEADERS = {
    # Plotly styles its elements inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _url(host: str, port: int | str, token: str | None) -> str:
    """Return the page's address, with the token for its controls if they need one."""
    return f"http://{host}:{port}/" + (f"#token={token}" if token else "")


class Dashboard:
    """The live page's server.

    The run makes a view only while a request waits, so unwatched it costs nothing.
    """

    def __init__(self, address: Address, controls: Controls) -> None:
        try:
            self._socket = socket.create_server((address.resolved().host, address.port))
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(
                f"the dashboard cannot listen at {address}: {reason}; choose another --dashboard-port"
            ) from None
        self._own_hosts = {address.host, LOOPBACK, "localhost"} if address.is_loopback else None
        self._token = None if address.is_loopback else secrets.token_urlsafe(16)
        host = LOOPBACK if address.host == EVERYWHERE else address.host
        self.url = _url(host, self._socket.getsockname()[1], self._token)
        self._controls = controls
        self._view: View | None = None
        self._view_s = 0.0
        self._wanted = False
        self._loop = asyncio.new_event_loop()
        self._renewed, self._ended = asyncio.Event(), asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="stripe-emu dashboard", daemon=True)
        self._thread.start()

    @property
    def announcement(self) -> str:
        """The log's line with the page's address. In a container, that is the address on its host."""
        published = os.environ.get(PUBLISHED_PORT_VARIABLE)
        if not published:
            return f"Dashboard: {self.url}"
        if published == "0":  # Docker has chosen a port, and tells no container
            command = f"docker compose port harness {self._socket.getsockname()[1]}"
            return f"Dashboard, at the PORT that `{command}` prints: {_url(LOOPBACK, 'PORT', self._token)}"
        return f"Dashboard: {_url(LOOPBACK, published, self._token)}"

    def offer(self, view: Callable[[], View]) -> None:
        """Call `view` and show its result, if a request is waiting for one."""
        if self._wanted:
            self._wanted = False
            self.show(view())

    def show(self, view: View) -> None:
        """Make this the view that requests get, and wake those that wait."""
        self._view, self._view_s = view, time.monotonic()
        self._loop.call_soon_threadsafe(self._renewed.set)

    def close(self) -> None:
        """Hand the last view to the pages that are open, and stop."""
        self._loop.call_soon_threadsafe(self._ended.set)
        self._thread.join(10)

    def _serve(self) -> None:
        """Run the server's event loop, in its own thread."""
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner, self._socket:
            runner.run(self._run_site())

    async def _run_site(self) -> None:
        """Serve the routes until the run has ended."""
        app = web.Application(middlewares=[self._guard], client_max_size=4096)
        routes = [
            web.get("/state", self._state),
            web.get("/metrics", self._metrics),
            web.post("/control", self._command),
        ]
        app.add_routes([*routes, web.get("/", self._asset), web.get("/{name}", self._asset)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=2, keepalive_timeout=60)
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        await self._ended.wait()
        await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """Refuse a request under a foreign host name, and give every answer the security headers."""
        # A foreign name that points at 127.0.0.1 would make another site's page our own origin.
        if self._own_hosts is not None and request.host.partition(":")[0].lower() not in self._own_hosts:
            raise web.HTTPForbidden(text="Open the dashboard as 127.0.0.1 or localhost.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def _asset(self, request: web.Request) -> web.StreamResponse:
        """Answer with one of the page's files."""
        path = assets().get(request.match_info.get("name", "page.html"))
        if path is None:
            raise web.HTTPNotFound
        return web.FileResponse(path)

    async def _fresh_view(self) -> View | None:
        """Return a recent view, after asking the run for one if need be. There is none before the first."""
        if time.monotonic() - self._view_s > _FRESH_S and not self._ended.is_set():
            self._renewed.clear()
            self._wanted = True
            with suppress(TimeoutError):
                await asyncio.wait_for(self._renewed.wait(), _VIEW_WAIT_S)
        return self._view

    async def _state(self, request: web.Request) -> web.Response:
        """Answer with the page's state.

        With `until=end`, wait for the run's end, which polling could miss.
        """
        if request.query.get("until") == "end":
            try:
                await asyncio.wait_for(self._ended.wait(), _END_WAIT_S)
            except TimeoutError:
                return web.Response(status=204)
        view = await self._fresh_view()
        if view is None:
            return web.json_response({"status": "failed" if self._ended.is_set() else "starting"})
        ues = [ue.name for ue in view.report.ues]
        ue, link = request.query.get("ue"), request.query.get("link")
        links = [f"{entry.src}-{entry.dst}" for entry in view.report.links]
        chosen = replace(view, ue=ues.index(ue) if ue in ues else 0, link=link if link in links else None)
        state = page_state(chosen)
        return web.json_response(state | {"needs_token": self._token is not None})

    async def _metrics(self, request: web.Request) -> web.Response:
        """Answer with the metrics for Prometheus."""
        view = await self._fresh_view()
        return web.Response(
            body=metrics.exposition(view) if view else b"", headers={"Content-Type": metrics.CONTENT_TYPE}
        )

    async def _command(self, request: web.Request) -> web.Response:
        """Carry out a control's action, if the request comes from the page itself with any needed token."""
        if request.headers.get("Origin") not in (f"http://{request.host}", f"https://{request.host}"):
            raise web.HTTPForbidden(text="Controls work only from the dashboard's own page.")
        token = request.headers.get("X-Token", "").encode(errors="replace")
        if self._token is not None and not secrets.compare_digest(token, self._token.encode()):
            raise web.HTTPForbidden(text="Controls need the token that the harness printed.")
        try:
            [(action, argument)] = (await asyncio.wait_for(request.json(), _VIEW_WAIT_S)).items()
            if action not in self._controls or not isinstance(argument, str):
                raise ValueError
        except (ValueError, AttributeError, LookupError, RecursionError, TimeoutError):
            raise web.HTTPBadRequest(
                text='Send {"inject": FAULT}, {"heal": TARGET} or {"move": "UE,X,Y"}.'
            ) from None
        # A mistyped value is an ordinary answer to show, not a failure of the request.
        try:
            result = await asyncio.wait_for(
                asyncio.wrap_future(self._controls[action](argument)), _CONTROL_WAIT_S
            )
        except (InputError, RunError) as error:
            return web.json_response({"done": False, "text": str(error)})
        except TimeoutError:
            return web.json_response(
                {"done": False, "text": f"the stripe was busy for {_CONTROL_WAIT_S:g} s"}
            )
        self._view_s = 0.0
        return web.json_response({"done": True, "text": _DONE[action].format(argument, result)})
