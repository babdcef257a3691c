"""Handle the signals that end or stop a process, but never half-way through a step."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any, ClassVar

#: A second signal must not break into the clean-up that the first one started. One that comes
#: later than this finds a program that caught the first and went on, and is raised too.
GRACE_S = 2.0
_SIGTSTP: signal.Signals | None = getattr(signal, "SIGTSTP", None)


class Interrupted(KeyboardInterrupt):
    """SIGINT, SIGTERM or SIGHUP arrived."""

    def __init__(self, number: int) -> None:
        super().__init__(f"interrupted by {signal.Signals(number).name}")
        #: As a shell reports a process that this signal ended.
        self.exit_code = 128 + number


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class Interrupts:
    """Handles the signals from `install` to `restore`. Only the main thread can do so.

    Python drops an exception that is raised inside `__del__`, which is where libiio's binding
    closes a buffer. So a signal is also remembered, and raised again around each later `step`,
    in whichever thread takes it.
    """

    # A process has one handler for a signal, so all instances share it, and may end in any order.
    _installed: ClassVar[list["Interrupts"]] = []
    _previous: ClassVar[dict[int, Any]] = {}
    _pause_wanted: ClassVar[bool] = False

    def __init__(self) -> None:
        #: Entered before Ctrl-Z stops the process, and left when it resumes.
        self.around_pause: Callable[[], AbstractContextManager[None]] = nullcontext
        self._pending: int | None = None
        #: When the main thread last got the exception.
        self._raised_at: float | None = None
        self._depth = 0

    def install(self) -> None:
        if not _in_main_thread():
            return
        self._installed.append(self)
        numbers = [signal.SIGINT, signal.SIGTERM]
        # Under nohup a hang-up is to be ignored, and without job control so is Ctrl-Z.
        for number in (getattr(signal, "SIGHUP", None), _SIGTSTP):
            if number is not None and signal.getsignal(number) != signal.SIG_IGN:
                numbers.append(number)
        for number in numbers:
            if (handler := signal.signal(number, self._handle)) != self._handle:
                self._previous[number] = handler

    def restore(self) -> None:
        """After the last instance, put the old handlers back."""
        if self in self._installed:
            self._installed.remove(self)
        if not self._installed and _in_main_thread():
            self._put_back()

    @classmethod
    def _put_back(cls) -> None:
        while cls._previous:
            number, handler = cls._previous.popitem()
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @classmethod
    def _handle(cls, number: int, _frame: object) -> None:
        everyone = cls._installed.copy()
        if not everyone:
            # The last one ended in a thread that could not put the handlers back.
            cls._put_back()
            signal.raise_signal(number)
            return
        if number == _SIGTSTP:
            cls._pause_wanted = True
            cls._pause()
            return
        for each in everyone:
            each._pending = each._pending or number
        if not any(each._depth or each._in_grace() for each in everyone):
            everyone[0]._raise(number)

    @classmethod
    def _pause(cls) -> None:
        """Stop the process if Ctrl-Z has asked for that, and no step is under way."""
        everyone = cls._installed.copy()
        if not cls._pause_wanted or not _in_main_thread() or any(e._depth for e in everyone):
            return
        cls._pause_wanted = False
        with ExitStack() as stack:
            for each in everyone:
                stack.enter_context(each.held())
            for each in everyone:
                stack.enter_context(each.around_pause())
            signal.raise_signal(signal.SIGSTOP)
            # A second Ctrl-Z during the muting meant this same pause.
            cls._pause_wanted = False

    @property
    def pending(self) -> bool:
        """Whether a signal that ends the process has come."""
        return self._pending is not None

    def _in_grace(self) -> bool:
        return self._raised_at is not None and time.monotonic() < self._raised_at + GRACE_S

    def _raise(self, number: int | None) -> None:
        if number is None:
            return
        if _in_main_thread():
            for each in (self, *self._installed):
                if each._pending is not None:
                    each._raised_at = time.monotonic()
        raise Interrupted(number)

    @contextmanager
    def held(self) -> Iterator[None]:
        """A block that runs whole whatever has come. A new signal is raised after it."""
        # A signal breaks into the main thread alone, so no other has to hold it off.
        depth = int(_in_main_thread())
        self._depth += depth
        try:
            yield
        finally:
            self._depth -= depth
            self._pause()
        if self._raised_at is None and not self._depth:
            self._raise(self._pending)

    @contextmanager
    def step(self) -> Iterator[None]:
        """A block that starts only if no signal has come, and that no signal cuts short."""
        self._raise(self._pending)
        with self.held():
            yield
        self._raise(self._pending)
