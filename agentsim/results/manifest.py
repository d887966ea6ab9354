"""The file that lists the runs of a sweep or a comparison, and the format number that every folder has."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from agentsim.errors import InputError

Manifest = dict[str, Any]


def refuse_later_format(path: Path, found: int, known: int) -> None:
    if found > known:
        raise InputError(f"{path} is in format {found}, from a later agentsim. Upgrade to open it.")


def checked_manifest(path: Path, known_format: int, require_whole: Callable[[Manifest], None], fix: str) -> Manifest:
    """`require_whole` raises ValueError with a reason, or trips over what is missing."""
    try:
        manifest: Manifest = json.loads(path.read_text(encoding="utf-8-sig"))
        refuse_later_format(path, manifest["format"], known_format)
        require_whole(manifest)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged ({reason}). {fix}") from error
    return manifest
