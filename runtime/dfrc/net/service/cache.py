"""A cache bounded by count and by bytes."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """Drops the least recently used. Safe for several threads."""

    def __init__(self, most: int, most_bytes: int) -> None:
        self.most = most
        self.most_bytes = most_bytes
        self.nbytes = 0
        self._entries: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, key: Hashable) -> Value | None:
        with self._lock:
            entry = self._entries.get(key)
            if entry is None:
                return None
            self._entries.move_to_end(key)
            return entry[0]

    def put(self, key: Hashable, value: Value, nbytes: int) -> None:
        """Store a value, or its new size. One that would not fit alone displaces no other."""
        with self._lock:
            if old := self._entries.pop(key, None):
                self.nbytes -= old[1]
            if nbytes > self.most_bytes:
                return
            self._entries[key] = value, nbytes
            self.nbytes += nbytes
            while len(self._entries) > self.most or self.nbytes > self.most_bytes:
                self.nbytes -= self._entries.popitem(last=False)[1][1]
