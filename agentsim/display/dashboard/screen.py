"""The terminal's side of the dashboard: a thread that draws on the alternate screen, which survives a resize."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from rich.console import Console
from rich.control import Control
from rich.segment import Segment, Segments

from agentsim.display.dashboard.drawing import Line, Look
from agentsim.display.dashboard.frame import Frames
from agentsim.display.dashboard.held_output import HeldOutput, held_output
from agentsim.display.dashboard.moment import Follower, Moment

# A run that ends sooner than this shows only its last frame, and the screen does not flash.
_FIRST_FRAME = 0.25
_SHORTEST_GAP, _LONGEST_GAP = 0.1, 5.0
# Drawing holds the interpreter's lock, so frames are spaced to take at most this share of the run's time.
_SHARE_OF_TIME = 0.02
_LAST_FRAME_ROWS = 32


@contextmanager
def dashboard(follower: Follower) -> Iterator[None]:
    """Draws while the block runs. Unless that raises, the last frame stays in the scrollback."""
    terminal = sys.stderr
    with held_output() as held:
        screen = _Screen(terminal, follower, held)
        thread = threading.Thread(target=screen.keep_drawing, name="dashboard", daemon=True)
        thread.start()
        try:
            with _suspending(screen):
                yield
        finally:
            screen.done.set()
            screen.leave()
    screen.print_last_frame()


class _Screen:
    def __init__(self, terminal: TextIO, follower: Follower, held: HeldOutput) -> None:
        self.done, self.lock = threading.Event(), threading.RLock()
        self._terminal, self._follower, self._held = terminal, follower, held
        self._console = console = Console(file=terminal, force_terminal=True)
        self._look = Look.of(console.encoding, console.color_system in ("256", "truecolor") and not console.no_color)
        self._frames: Frames | None = None
        self._entered = False

    def keep_drawing(self) -> None:
        gap = _FIRST_FRAME
        while not self.done.wait(gap):
            began = time.thread_time()
            with self.lock, suppress(OSError):  # a terminal that has gone must not cost the run
                if not self.done.is_set() and (moment := self._follower.moment()):
                    self._draw(moment)
            cost = 0.0 if self._follower.waiting else time.thread_time() - began
            gap = min(_LONGEST_GAP, max(_SHORTEST_GAP, cost / _SHARE_OF_TIME))

    def leave(self) -> None:
        with self.lock, suppress(OSError):
            if self._entered:
                self._entered = False
                self._console.set_alt_screen(False)
                self._console.show_cursor(True)

    def print_last_frame(self) -> None:
        if moment := self._follower.moment():
            width, height = self._size()
            with suppress(OSError):
                self._print(self._lines(moment, width, min(height, _LAST_FRAME_ROWS), ""))
                self._console.line()

    def _draw(self, moment: Moment) -> None:
        lines = self._lines(moment, *self._size(), self._held.last_line)
        with self._console:  # one write, so that no half-drawn frame shows
            if not self._entered:
                self._entered = True
                self._held.hold()
                self._console.set_alt_screen(True)
                self._console.show_cursor(False)
            self._console.control(Control.home())
            self._print(lines)

    def _lines(self, moment: Moment, width: int, height: int, printed: str) -> list[Line]:
        self._frames = self._frames or Frames(moment.setup, self._look)
        return self._frames.draw(moment, width, height, printed)

    def _print(self, lines: list[Line]) -> None:
        """With no newline after the last line, which would scroll a full screen."""
        segments = [segment for line in lines for segment in (Segment.line(), *line)]
        self._console.print(Segments(segments[1:]), crop=False, end="")

    def _size(self) -> tuple[int, int]:
        """Of this terminal now: rich would prefer $COLUMNS, which goes stale, and standard input."""
        with suppress(OSError, ValueError):
            if all(size := os.get_terminal_size(self._terminal.fileno())):
                return size.columns, size.lines
        return self._console.size


@contextmanager
def _suspending(screen: _Screen) -> Iterator[None]:
    """Give the screen back on Ctrl-Z. The next frame takes it again."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return

    def suspend(*_: object) -> None:
        with screen.lock:
            screen.leave()
            signal.signal(signal.SIGTSTP, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTSTP)
            signal.signal(signal.SIGTSTP, suspend)

    earlier = signal.signal(signal.SIGTSTP, suspend)
    try:
        yield
    finally:
        signal.signal(signal.SIGTSTP, earlier or signal.SIG_DFL)
