"""Parts of remote files and whole ones, several at once, through the cache."""

from __future__ import annotations

import io
import threading
import zlib
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from ...errors import InputError
from ...progress import Progress
from .cache import ByteCache
from .request import Span, Version, changed, get, url_key
from .url import Url

#: Requests under way at once, as many as a browser makes to one server.
CONNECTIONS = 6
#: Adjacent spans are asked for together up to this many bytes, beside which latency is little.
REQUEST_BYTES = 2 << 20
#: The start of a file, which nearly always holds a LAS header with its records.
HEAD_BYTES = 8 << 10
#: Points of one survey that are fetched with no extent given: about a gigabyte.
MOST_POINTS = 100_000_000
#: Seconds between checks for Cancel.
_POLL = 0.1

Result = TypeVar("Result")
cache = ByteCache()


def require_small(name: str, points: int, size: int = 0) -> None:
    """Refuse to fetch a large survey whole. `size` is in bytes, if it is known."""
    if points > MOST_POINTS:
        raise InputError(
            f"{name} has {points:,} points{f' ({size / 1e6:,.0f} MB)' if size else ''} on the web. "
            f"Without an extent, at most {MOST_POINTS:,} are fetched. Give an extent, or download "
            "the survey."
        )


def version_of(url: Url, progress: Progress) -> Version:
    if url_key(url) not in url.versions:
        head_of(url, progress)
    return url.versions[url_key(url)]


def head_of(url: Url, progress: Progress, *, anew: bool = False) -> bytes:
    """The first bytes. They tell that a file has changed, where its server does not."""
    key = url_key(url), "head"
    if anew or key not in url.versions:
        (head,) = _in_turn([partial(get, url, (0, HEAD_BYTES))], progress)
        if url.versions.setdefault(key, head) != head:
            raise changed(url)
    return url.versions[key]


def stamp_of(url: Url) -> list[Any]:
    """What changes when the file does. It holds no credentials, so it may be stored."""
    start = b"" if url.suffix.lower() == ".json" else head_of(url, Progress())
    return [str(url), *url.versions.get(url_key(url), ()), zlib.crc32(start)]


def fetch_spans(url: Url, spans: Sequence[Span], progress: Progress) -> Iterator[bytes]:
    """The bytes of each span in turn, all from one version of the file."""
    version = version_of(url, progress)
    calls = (partial(_spans, url, version, run) for run in _runs(spans))
    for parts in _in_turn(calls, progress):
        yield from parts
    if not version.etag:
        head_of(url, progress, anew=True)


def fetch_in_parts(url: Url, progress: Progress) -> Iterator[bytes]:
    """All of a file that may be too large to hold."""
    size = version_of(url, progress).size
    spans = [(at, min(REQUEST_BYTES, size - at)) for at in range(0, size, REQUEST_BYTES)]
    return fetch_spans(url, spans, progress)


def fetch_files(urls: Iterable[Url], progress: Progress, *, anew: bool = False) -> Iterator[bytes]:
    """The bytes of each file in turn. `anew` asks the server even for those in the cache."""

    def whole(url: Url, stop: threading.Event) -> bytes:
        data = None if anew else cache.get(_key(url, None))
        if data is None:
            data = get(url, None, stop)
            _keep(url, None, data)
        return data

    return _in_turn((partial(whole, url) for url in urls), progress)


class RemoteFile(io.RawIOBase):
    """For the few small reads that a header takes."""

    def __init__(self, url: Url, progress: Progress) -> None:
        self._url, self._progress, self._at = url, progress, 0
        self._head, self._version = head_of(url, progress), version_of(url, progress)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._version.size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self._version.size - self._at), 0)
        data = self._head[self._at : self._at + count]
        if len(data) < count:
            call = partial(_spans, self._url, self._version, [(self._at, count)])
            ((data,),) = _in_turn([call], self._progress)
        buffer[:count] = data
        self._at += count
        return count


def _runs(spans: Sequence[Span]) -> Iterator[list[Span]]:
    run: list[Span] = []
    for span in spans:
        if run and (sum(run[-1]) != span[0] or sum(span) - run[0][0] > REQUEST_BYTES):
            yield run
            run = []
        run.append(span)
    if run:
        yield run


def _spans(url: Url, version: Version, run: Sequence[Span], stop: threading.Event) -> list[bytes]:
    """Adjacent spans, with one request from the first to the last that the cache lacks."""
    parts = {span: cache.get(_key(url, span)) if span[1] else b"" for span in run}
    if lacking := [span for span in run if parts[span] is None]:
        first, end = lacking[0][0], sum(lacking[-1])
        if end > version.size:
            raise InputError(f"{url} is cut short. Ask its publisher to upload it again.")
        data = get(url, (first, end - first), stop)
        for start, length in lacking:
            parts[start, length] = part = data[start - first : start - first + length]
            _keep(url, (start, length), part)
    return [parts[span] or b"" for span in run]


def _key(url: Url, span: Span | None) -> Hashable:
    """A job learns the version from the server, so it never gets the bytes of an older one."""
    file = url_key(url)
    return file, url.versions.get(file), url.versions.get((file, "head")), span


def _keep(url: Url, span: Span | None, data: bytes) -> None:
    version = url.versions[url_key(url)]
    if version.etag or version.modified:
        cache.put(_key(url, span), data)


def _in_turn(
    calls: Iterable[Callable[[threading.Event], Result]], progress: Progress
) -> Iterator[Result]:
    """The results of `calls`, a few of which run ahead. Cancel does not wait for the server."""
    pool, stop, waiting = ThreadPoolExecutor(CONNECTIONS), threading.Event(), iter(calls)
    running: deque[Future[Result]] = deque()
    try:
        while True:
            more = islice(waiting, 2 * CONNECTIONS - len(running))
            running.extend(pool.submit(call, stop) for call in more)
            if not running:
                return
            progress.check()
            if wait([running[0]], _POLL).done:
                yield running.popleft().result()
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
