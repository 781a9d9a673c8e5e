"""A web server for one folder, on the loopback address, that counts what it sends."""

from __future__ import annotations

import re
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit


@dataclass
class Exchange:
    """A request and its answer."""

    target: str  #: as requested; a proxy is given the whole address
    asked: dict[str, str]
    file: Path
    status: int = 404
    headers: dict[str, Any] = field(default_factory=dict)
    body: bytes = b""

    def refuse(self, status: int, **headers: str) -> None:
        self.status, self.headers, self.body = status, {"Content-Length": 0, **headers}, b""


class WebServer(ThreadingHTTPServer):
    """Use it in a `with` statement. As a proxy it serves its own folder, and forwards nothing."""

    request_queue_size = 64

    def __init__(self, folder: Path, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.folder, self.url = folder, f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        self.exchanges: list[Exchange] = []
        self.has_ranges = True
        #: Sees each answer before it is sent, and may spoil it.
        self.alter: Callable[[Exchange], object] = lambda exchange: None

    @property
    def sent(self) -> int:
        return sum(len(each.body) for each in self.exchanges)

    def __enter__(self) -> WebServer:
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: WebServer

    def do_GET(self) -> None:
        steps = [step for step in unquote(urlsplit(self.path).path).split("/") if step != ".."]
        answer = Exchange(self.path, dict(self.headers), self.server.folder.joinpath(*steps))
        if answer.file.is_file():
            self._fill(answer)
        self.server.exchanges.append(answer)
        self.server.alter(answer)
        with suppress(OSError):  # the client has gone
            self.send_response(answer.status)
            for name, value in answer.headers.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(answer.body)

    def _fill(self, answer: Exchange) -> None:
        stat = answer.file.stat()
        first, end, answer.status = 0, stat.st_size, 200
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", answer.asked.get("Range", ""))
        if span and self.server.has_ranges:
            first, end, answer.status = int(span[1]), min(int(span[2]) + 1, end), 206
            if first >= end:
                answer.refuse(416)
                return
            answer.headers["Content-Range"] = f"bytes {first}-{end - 1}/{stat.st_size}"
        answer.headers.update({"Content-Length": end - first, "ETag": f'"{stat.st_mtime_ns}"'})
        with answer.file.open("rb") as file:
            file.seek(first)
            answer.body = file.read(end - first)

    def log_message(self, *_: Any, **__: Any) -> None:
        """Silent."""
