"""What users' code prints while the dashboard has the screen is kept, and printed afterwards."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TextIO, cast

_KEPT_IN_MEMORY = 1 << 20
_TAIL = 2000


class HeldOutput:
    def __init__(self, store: IO[str], terminal: TextIO) -> None:
        self._store, self._terminal = store, terminal
        self._holding, self._tail = False, ""
        self._lock = threading.RLock()

    @property
    def last_line(self) -> str:
        return "".join(self._tail.strip().splitlines()[-1:])

    def hold(self) -> None:
        with self._lock:
            self._holding = True

    def write(self, text: str, stream: TextIO) -> int:
        with self._lock:
            if not self._holding:
                written = stream.write(text)
                stream.flush()  # or half a line could surface in the middle of the dashboard
                return written
            self._tail = (self._tail + text)[-_TAIL:]
            return self._store.write(text)

    def release(self) -> None:
        with self._lock:
            self._holding = False
            self._store.seek(0)
            self._terminal.writelines(self._store)
            if self._tail and not self._tail.endswith("\n"):
                self._terminal.write("\n")
            self._terminal.flush()


class _Stream:
    """Stands in for standard output or error. A logging handler may keep it after the run."""

    def __init__(self, stream: TextIO, held: HeldOutput) -> None:
        self._stream, self._held = stream, held

    def write(self, text: str) -> int:
        return self._held.write(text, self._stream)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def held_output() -> Iterator[HeldOutput]:
    """Standard output that goes to a file or a pipe is left alone."""
    with (
        SpooledTemporaryFile(_KEPT_IN_MEMORY, "w+", encoding="utf-8", errors="backslashreplace", newline="") as store,
        ExitStack() as stack,
    ):
        held = HeldOutput(store, sys.stderr)
        stack.callback(held.release)
        if sys.stdout.isatty():
            stack.enter_context(redirect_stdout(cast(TextIO, _Stream(sys.stdout, held))))
        stack.enter_context(redirect_stderr(cast(TextIO, _Stream(sys.stderr, held))))
        yield held
