"""The dashboard's web server.

Nothing is pushed. A browser asks for each snapshot of the state, so one that stalls costs nothing.
"""

import asyncio
import contextlib
import json
import logging
import ssl
import time
from collections.abc import AsyncIterator
from importlib import resources

from aiohttp import web
from aiohttp.typedefs import Handler
from cryptography import x509

from swaptree_controller._clients.dashboard.watching import Watcher
from swaptree_proto import _transport
from swaptree_proto._transport import Security

_FRESH_S = 0.25  # All browsers share one snapshot for this long.
_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
# These keep the page from loading anything from elsewhere, and other sites from reading it.
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _tls(security: Security) -> ssl.SSLContext | None:
    """Return a TLS context that requires a certificate of each browser, or None without TLS."""
    if security.folder is None:
        return None
    ca, certificate, key = (security.folder / name for name in _transport.FILES)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=ca)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # The first release's certificates fail that.
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_cert_chain(certificate, key)
    return context


def _host_names(host: str, security: Security) -> set[str]:
    """Return what a browser may call this server.

    Any other name is refused, because a hostile page could point its own name at this address.
    """
    names = {host, "localhost"}
    if security.pems:
        for extension in x509.load_pem_x509_certificate(security.pems[1]).extensions:
            if isinstance(extension.value, x509.SubjectAlternativeName):
                names |= {str(name.value) for name in extension.value}
    return {name.lower() for name in names}


def _check_request(request: web.Request, names: set[str], tls: bool) -> None:
    """Refuse a request for some other host, and under TLS one that is not from a client."""
    header = request.headers.get("Host", "").lower()
    host = header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]
    if _transport.is_loopback(host):
        host = "localhost"
    own_address = request.get_extra_info("sockname", ("",))[0]
    if not host or host not in {*names, own_address}:
        raise web.HTTPForbidden(text="The Host header must name this server's own address.\n")
    roles = (request.get_extra_info("peercert") or {}).get("subjectAltName", ())
    if tls and ("DNS", _transport.CLIENT) not in roles:
        raise web.HTTPForbidden(text="This needs a client's certificate.\n")


def _application(watcher: Watcher, names: set[str], tls: bool) -> web.Application:
    """Make the application, which serves the page's files, the map and the state."""
    folder = resources.files(__package__)
    files = {path: (folder / name).read_bytes() for path, (name, _) in _FILES.items()}
    # The latest snapshot of the state, and the real time at which it was taken.
    snapshot = b""
    taken_s = 0.0
    turn = asyncio.Lock()  # The watcher answers one request at a time.

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        _check_request(request, names, tls)
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def file(request: web.Request) -> web.Response:
        kind = _FILES[request.path][1]
        return web.Response(body=files[request.path], content_type=kind, charset="utf-8")

    async def network(request: web.Request) -> web.Response:
        async with turn:
            return web.Response(body=await watcher.network(), content_type="application/json")

    async def state(request: web.Request) -> web.Response:
        nonlocal snapshot, taken_s
        async with turn:
            if time.monotonic() > taken_s + _FRESH_S:
                snapshot = json.dumps(await watcher.state()).encode()
                taken_s = time.monotonic()
        return web.Response(body=snapshot, content_type="application/json")

    application = web.Application(middlewares=[guard], client_max_size=1024)
    routes = dict.fromkeys(_FILES, file) | {"/network.json": network, "/state.json": state}
    application.add_routes(web.get(path, handler) for path, handler in routes.items())
    return application


@contextlib.asynccontextmanager
async def serving(watcher: Watcher, address: str, security: Security) -> AsyncIterator[str]:
    """Serve the dashboard for the length of a block, and yield its URL with the port it got."""
    host, port = _transport.split(address)
    tls = _tls(security)
    application = _application(watcher, _host_names(host, security), tls is not None)
    quiet = logging.Logger("dashboard", logging.CRITICAL)  # A malformed request is no news.
    runner = web.AppRunner(application, access_log=None, logger=quiet, shutdown_timeout=0.2)
    await runner.setup()
    watching = asyncio.create_task(watcher.run())
    try:
        for each in _transport.free_hosts(address):
            try:
                await web.TCPSite(runner, each, port, ssl_context=tls).start()
            except OSError:
                raise _transport.cannot_listen(address) from None
            port = runner.addresses[0][1]
        scheme = "https" if tls else "http"
        yield f"{scheme}://{_transport.joined(host, port)}/"
    finally:
        watching.cancel()
        await runner.cleanup()
