"""One HTTP request, with its time-out and retries, and the checks of its answer."""

from __future__ import annotations

import base64
import re
import ssl
import threading
import urllib.request
from dataclasses import dataclass, field
from functools import cache
from http.client import HTTPException, HTTPResponse, responses
from typing import NamedTuple

from ...errors import Cancelled, InputError
from .url import Url

#: Seconds for which a server may be silent.
TIMEOUT = 30.0
#: Seconds before each further attempt.
PAUSES = (0.5, 2.0, 6.0)
#: Bytes of an index or an EPT node. They are held in memory, and real ones are far smaller.
LARGEST_ANSWER = 1 << 30
_MOST_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_WORTH_RETRYING = (408, 429, 500, 502, 503, 504)
_REMEDIES = {
    401: "Check the user name and password in the address.",
    403: "Check your access to it. A signed address may have expired.",
    407: "Check the user name and password of your proxy.",
}
_CONTENT_RANGE = re.compile(r"bytes (\d{1,19})-(\d{1,19})/(\d{1,19})")

#: The first byte and the number of bytes.
Span = tuple[int, int]


class Version(NamedTuple):
    """What tells one state of a remote file from another."""

    size: int
    etag: str
    modified: str


@dataclass(frozen=True)
class Proxy:
    address: str = field(repr=False)  #: scheme://[user:password@]host:port
    excluded: tuple[str, ...] = ()  #: addresses that start with one of these are fetched directly


@dataclass
class Network:
    proxy: Proxy | None = None  #: None for the system's, or that in the environment


#: The settings of this process.
network = Network()


class _TransientError(Exception):
    """A failure that another attempt may not have. Its text holds no address."""


def get(url: Url, span: Span | None, stop: threading.Event) -> bytes:
    """The file, or what it has of `span`. Raises if it is not the version that was seen before."""
    for pause in (*PAUSES, None):
        try:
            with _respond(url, span) as response:
                data, version = _content(url, span, response, stop)
        except (_TransientError, OSError, HTTPException, ValueError) as error:
            reason = getattr(error, "reason", None)
            if isinstance(reason, ssl.SSLCertVerificationError):
                raise InputError(
                    f"The certificate of {url.origin} is not trusted ({reason.verify_message}). "
                    "Ask your administrator to install it, or download the file."
                ) from None
            if pause is None:
                raise InputError(
                    f"{url} could not be read in {len(PAUSES) + 1} attempts: {_cause(error)}. "
                    "Check the address, your connection and the proxy settings, and run again."
                ) from None
            if stop.wait(pause):
                raise Cancelled from None
        else:
            break
    if url.versions.setdefault(url_key(url), version) != version:
        raise changed(url)
    return data


def url_key(url: Url) -> tuple[str, str, str]:
    """Holds the credentials, so it stays in memory."""
    return str(url), url.login, url.query


def changed(url: Url) -> InputError:
    return InputError(f"{url} changed on the server while it was being read. Run again.")


def _cause(error: BaseException) -> str:
    """In our own words or the system's. A library's may quote the address."""
    if isinstance(reason := getattr(error, "reason", None), OSError):
        error = reason
    if isinstance(error, _TransientError):
        return str(error)
    if "timed out" in str(error):
        return f"no answer within {TIMEOUT:g} seconds"
    if tunnel := re.match(r"Tunnel connection failed: (\d+)", str(error)):
        return f"the proxy answered {tunnel[1]}"
    return getattr(error, "strerror", None) or "the connection was dropped"


def _respond(url: Url, span: Span | None) -> HTTPResponse:
    target = url
    for _ in range(_MOST_REDIRECTS + 1):
        response = _send(target, span)
        status, link = response.status, response.headers.get("Location")
        if status in (200, 206):
            return response
        response.close()
        answer = f"the server answered {status} {responses.get(status, '')}".strip()
        if status in _WORTH_RETRYING:
            raise _TransientError(answer)
        if status == 416 and url_key(url) in url.versions:
            raise changed(url)
        if status not in _REDIRECTS or not link:
            raise InputError(
                f"{url} cannot be read: {answer}. {_REMEDIES.get(status, 'Check the address.')}"
            )
        was_secure, target = target.origin.startswith("https"), target.linked(link)
        if was_secure and not target.origin.startswith("https"):
            raise InputError(f"{url} redirects from https to http, which is not safe. Download it.")
    raise InputError(f"{url} redirects more than {_MOST_REDIRECTS} times. Check the address.")


def _send(url: Url, span: Span | None) -> HTTPResponse:
    """Through an opener that knows no scheme but http and https, and follows no redirect."""
    headers = {"User-Agent": "lidarchange", "Accept-Encoding": "identity"}
    if span:
        headers["Range"] = f"bytes={span[0]}-{span[0] + span[1] - 1}"
    if url.login:
        login = url.login if ":" in url.login else f"{url.login}:"
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.ProxyHandler(_proxies(url)))
    opener.add_handler(urllib.request.HTTPHandler())
    if url.origin.startswith("https"):
        opener.add_handler(urllib.request.HTTPSHandler(context=_trusted()))
    opener.add_handler(urllib.request.UnknownHandler())
    address = f"{url}?{url.query}" if url.query else str(url)
    return opener.open(urllib.request.Request(address, headers=headers), timeout=TIMEOUT)


@cache
def _trusted() -> ssl.SSLContext:
    """Loading the system's certificates takes longer than a request."""
    return ssl.create_default_context()


def _proxies(url: Url) -> dict[str, str] | None:
    proxy = network.proxy
    if proxy is None:
        return None
    if str(url).startswith(proxy.excluded):
        return {}
    if not proxy.address.startswith("http://"):
        raise InputError(
            f"{url} cannot be read through a proxy of the kind that is set. Choose an HTTP proxy "
            "in Settings > Options > Network, or download the file."
        )
    return {"http": proxy.address, "https": proxy.address}


def _content(
    url: Url, span: Span | None, response: HTTPResponse, stop: threading.Event
) -> tuple[bytes, Version]:
    headers, length, size = response.headers, response.length, None
    if headers.get("Content-Encoding", "identity").lower() != "identity":
        raise InputError(f"{url} is sent compressed, though asked not to be. Download it.")
    if response.status == 206:
        stated = _CONTENT_RANGE.fullmatch(headers.get("Content-Range", "").strip())
        first, last, size = map(int, stated.groups()) if stated else (-1, 0, 0)
        if not span or (first, last + 1) != (span[0], min(sum(span), size)):
            raise _TransientError("the server sent other bytes than were asked for")
        length = last + 1 - first
    elif span and (span[0] or length is None or length > span[1]):
        raise InputError(
            f"{url} cannot be read in parts, as its server ignores range requests. Download it."
        )
    data, most = bytearray(), LARGEST_ANSWER if length is None else length
    while most <= LARGEST_ANSWER and len(data) <= most and (block := response.read1(1 << 18)):
        data += block
        if stop.is_set():
            raise Cancelled
    if max(most, len(data)) > LARGEST_ANSWER:
        raise InputError(f"{url} is over {LARGEST_ANSWER:,} bytes, too large for an index or node.")
    if length is not None and len(data) != length:
        raise _TransientError(f"the server sent {len(data):,} of {length:,} bytes")
    marks = headers.get("ETag", ""), headers.get("Last-Modified", "")
    return bytes(data), Version(len(data) if size is None else size, *marks)
