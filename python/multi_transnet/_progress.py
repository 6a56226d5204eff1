"""Long work runs on a thread of its own, while the caller's shows its progress and hears Ctrl-C."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TypeVar

from . import _native
from ._document import Faults
from ._errors import Interrupted

T = TypeVar("T")

_POLL_SECONDS = 0.1
_QUIET_SECONDS = 1.0


@dataclass(frozen=True)
class Progress:
    """How far the work has come. In a sweep `round` counts the cases that are done, and there are no unknowns."""

    round: int
    unknowns: int
    fraction: float
    estimate: float | None

    def __str__(self) -> str:
        if not self.unknowns:
            return f"{self.round:,} cases, {self.fraction:.0%}"
        estimate = "" if self.estimate is None else f", error about {self.estimate:.1e}"
        return f"round {self.round}: {self.unknowns:,} unknowns, {self.fraction:.0%}{estimate}"


Shown = bool | Callable[[Progress], object] | None


class _Line:
    """A line of standard error that is written over."""

    def __init__(self, delay: float) -> None:
        self._start, self._delay, self._width = time.monotonic(), delay, 0

    def __call__(self, progress: Progress) -> None:
        seconds = time.monotonic() - self._start
        if seconds >= self._delay:
            self._write(f"{seconds:.0f} s  {progress}")

    def _write(self, text: str) -> None:
        print(f"\r{text:{self._width}}", end="" if text else "\r", file=sys.stderr, flush=True)
        self._width = len(text)

    def clear(self) -> None:
        if self._width:
            self._write("")


def _display(progress: Shown) -> Callable[[Progress], object] | None:
    if callable(progress):
        return progress
    is_watched = progress is None and ("ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)())
    return _Line(0 if progress else _QUIET_SECONDS) if progress or is_watched else None


def run(work: Callable[[_native.Watch], T], faults: Faults, progress: Shown = False, keeps: bool = False) -> T:
    """Does some work. If it `keeps` what it has when it is stopped, Ctrl-C hands that over."""
    watch, known, show = _native.Watch(), faults.count, _display(progress)
    outcome: Future[T] = Future()
    done = threading.Event()

    def attempt() -> None:
        try:
            outcome.set_result(work(watch))
        except BaseException as error:
            outcome.set_exception(error)
        done.set()

    try:
        threading.Thread(target=attempt, name="multi_transnet", daemon=True).start()
        while True:
            is_done = done.wait(_POLL_SECONDS)
            if faults.count > known:
                watch.stop()
            for step in watch.take():
                if show:
                    show(Progress(*step))
            if is_done:
                break
    except KeyboardInterrupt:
        if keeps:
            raise Interrupted(lambda: None if outcome.exception() else outcome.result()) from None
        raise
    finally:
        watch.stop()
        if isinstance(show, _Line):
            show.clear()
    if faults.count > known and faults.last is not None:
        raise faults.last
    return outcome.result()
