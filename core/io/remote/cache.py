"""The bytes last fetched, in memory, so that nothing of a protected survey stays on disk."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Hashable

#: Bytes: some fifteen million points, which is the extent of a typical job.
CACHE_BYTES = 128 << 20


class ByteCache:
    """Drops what was used longest ago. For any thread."""

    def __init__(self, limit: int = CACHE_BYTES) -> None:
        self.limit, self.size = limit, 0
        self._entries: OrderedDict[Hashable, bytes] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> bytes | None:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
            return self._entries.get(key)

    def put(self, key: Hashable, data: bytes) -> None:
        with self._lock:
            self.size += len(data) - len(self._entries.pop(key, b""))
            self._entries[key] = data
            while self.size > self.limit:
                self.size -= len(self._entries.popitem(last=False)[1])
