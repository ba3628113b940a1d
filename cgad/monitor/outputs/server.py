"""The routes. All of them only read."""

import json
import socket
import sqlite3
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit

from cgad.core import notes
from cgad.errors import CgadError, ConfigError
from cgad.monitor.config import MonitorConfig
from cgad.monitor.connections import is_loopback, library
from cgad.monitor.health import Status
from cgad.monitor.outputs.metrics import exposition
from cgad.monitor.outputs.pages import Pages

MAX_CLIENTS = 32
CLIENT_SECONDS = 10
_TEXT, _HTML = "text/plain; charset=utf-8", "text/html; charset=utf-8"

Answer = tuple[int, str, bytes]


class _Handler(BaseHTTPRequestHandler):
    server: "Server"
    timeout = CLIENT_SECONDS
    server_version, sys_version = "cgad", ""

    def do_GET(self) -> None:
        try:
            status, kind, body = self.server.answer(self.path, self.headers.get("Host", ""))
        except ValueError:
            status, kind, body = 400, _TEXT, b"The request cannot be read.\n"
        except (CgadError, sqlite3.Error) as error:
            status, kind, body = 503, _TEXT, f"{error}\n".encode(errors="replace")
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body * (self.command == "GET"))

    do_HEAD = do_GET

    def _refuse(self) -> None:
        self.send_response(405)
        self.send_header("Allow", "GET, HEAD")
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse

    def handle(self) -> None:
        with suppress(OSError):  # The client has gone.
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape is no news."""


class Server(ThreadingHTTPServer):
    """Serves from threads of its own until it is closed."""

    def __init__(
        self, config: MonitorConfig, status: Callable[[], Status], clock: Callable[[], float]
    ) -> None:
        library("prometheus_client")
        host, _, port = (config.outputs.listen or "").rpartition(":")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._status, self._clock, self._pages = status, clock, Pages(config)
        self._local, self._clients = is_loopback(host), threading.BoundedSemaphore(MAX_CLIENTS)
        try:
            super().__init__((host.strip("[]"), int(port)), _Handler)
        except (OSError, TypeError) as error:
            reason = getattr(error, "strerror", error)
            raise ConfigError(
                f"Cannot listen on {host}:{port}: {reason}. Set outputs.listen."
            ) from None
        self.url = f"http://{host}:{self.server_address[1]}"
        if not self._local:
            notes.note(f"Anyone who reaches {self.url} can read the signals' names and values.")
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def server_bind(self) -> None:
        """Without the look-up of the host's name that the base class makes."""
        TCPServer.server_bind(self)

    def process_request(self, request: Any, client_address: Any) -> None:
        if self._clients.acquire(blocking=False):
            super().process_request(request, client_address)
        else:
            self.shutdown_request(request)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._clients.release()

    def answer(self, target: str, host: str) -> Answer:
        url, status, now = urlsplit(target), self._status(), self._clock()
        if self._local and not is_loopback(urlsplit(f"//{host}").hostname or "localhost"):
            # Else a web page could read all this, by pointing a name of its own at 127.0.0.1.
            return 403, _TEXT, b"Ask for 127.0.0.1 or localhost, or set outputs.listen.\n"
        if url.path == "/metrics":
            return 200, "text/plain; version=0.0.4; charset=utf-8", exposition(status, now)
        if url.path == "/livez":
            return (200, _TEXT, b"ok\n") if status.alive(now) else (503, _TEXT, b"hung\n")
        if url.path == "/healthz":
            problems = status.problems(now)
            entities = {
                name: {"state": entity.state(now, status.behind), "alarm": entity.alarm}
                for name, entity in status.entities.items()
            }
            body = {"healthy": not problems, "problems": problems, "entities": entities}
            return 503 if problems else 200, "application/json", json.dumps(body).encode() + b"\n"
        if url.path == "/":
            return 200, _HTML, self._pages.overview(status, now)
        if url.path == "/report":
            names = parse_qs(url.query).get("entity", list(status.entities))
            if len(names) == 1 and names[0] in status.entities:
                entity = status.entities[names[0]]
                return 200, _HTML, self._pages.report(entity, entity.state(now, status.behind))
            return 404, _TEXT, b"Ask for /report?entity=NAME, with a name that / lists.\n"
        return 404, _TEXT, b"The routes are /, /report, /metrics, /healthz and /livez.\n"

    def close(self) -> None:
        self.shutdown()
        self.server_close()
