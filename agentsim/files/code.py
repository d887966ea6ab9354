"""Loading the Python that a scenario names. This runs that code, with the user's rights."""

import os
import sys
import traceback
import zlib
from collections.abc import Callable
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any

from agentsim.errors import InputError

_PACKAGE = str(Path(__file__).parent.parent) + os.sep
_added_folders: set[str] = set()


def load_function(reference: str | None, key: str) -> Callable[..., Any]:
    if reference is None:
        raise InputError(f'{key} is required: name your code as "file.py:function" or "module:function".')
    place, _, name = reference.rpartition(":")
    if place.endswith(".py") and not Path(place).is_file():
        raise InputError(f"{key}: there is no file {place}.")
    try:
        module = _run_file(Path(place)) if place.endswith(".py") else import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: loading {place} failed with {describe_exception(error)}") from error
    function: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(function):
        raise InputError(f"{key}: {place} has no function {name!r}.")
    return function


def describe_exception(error: BaseException) -> str:
    """The exception, with the last line of the user's own code that it passed through."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_PACKAGE)]
    frames = [frame for frame in frames if not frame.filename.startswith("<frozen")]
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _run_file(path: Path) -> ModuleType:
    """Afresh each time, so that a notebook sees edits."""
    _import_from(str(path.parent))
    module = ModuleType(f"agentsim_user_{zlib.crc32(bytes(path)):x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
    return module


def _import_from(folder: str) -> None:
    """Let a file import its siblings as a script can, and not stale ones or another scenario's namesakes."""
    prefixes = [added + os.sep for added in _added_folders]
    for name, module in list(sys.modules.items()) if prefixes else ():
        file, top = getattr(module, "__dict__", {}).get("__file__") or "", name.partition(".")[0]
        if top != "agentsim" and file.startswith(tuple(prefix + top for prefix in prefixes)):
            sys.modules.pop(name, None)
    if folder in _added_folders or folder not in sys.path:
        sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]
        _added_folders.add(folder)
    invalidate_caches()
