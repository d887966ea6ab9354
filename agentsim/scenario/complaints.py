"""One plain sentence from pydantic's list of errors."""

from typing import Any, get_args

from pydantic import ValidationError

from agentsim.errors import suggestion
from agentsim.scenario.schema import Scenario
from agentsim.settings.section import Section, choices


def nested_section(annotation: Any) -> type[Section] | None:
    """The table that a field holds, alone, optionally or in a list."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(nested_section, get_args(annotation))), None)


def complaint(failure: ValidationError) -> str:
    # A misspelt key also makes the right one missing, and is the better thing to report.
    errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    first = errors[0]
    key, section, field = _locate(first["loc"])
    if first["type"] == "extra_forbidden":
        return _unknown(key, str(first["loc"][-1]), section)
    words = choices(section.model_fields[field].annotation) if field in section.model_fields else []
    if first["type"] == "missing" and isinstance(first["loc"][-1], str):
        if key == "problem":
            return 'problem.kind is required; begin with [problem] and kind = "least-squares"'
        return f"{key} is required" + (f". Choose from: {', '.join(words)}" if words else "")

    # A key that takes several types fails once for each.
    same = [error for error in errors if _locate(error["loc"])[0] == key]
    if own := next((error for error in same if error["type"] == "value_error"), None):
        return f"{key}: {own['ctx']['error']}" if key else str(own["ctx"]["error"])
    given = f"{key} = {first['input']!r:.80}"
    if first["type"] == "literal_error" and len(same) == 1:
        return f"{given} is not known. {suggestion(str(first['input']), words)}"
    if first["type"] in ("model_type", "dict_type"):
        return f"{given} should be a table of keys"
    if first["type"] == "list_type" and isinstance(first["input"], dict):
        return f"{key} should be a list of tables; write [[{key}]]"
    reasons = dict.fromkeys(error["msg"].removeprefix("Input should ").split(", unable")[0] for error in same)
    return f"{given} should {', or '.join(reasons)}" if first["msg"].startswith("Input") else f"{given}: {first['msg']}"


def _locate(location: tuple[int | str, ...]) -> tuple[str, type[Section], str]:
    """The dotted key without pydantic's names of union members, its table, and its last name."""
    parts: list[str] = []
    owner: type[Section] = Scenario
    inner: type[Section] | None = Scenario
    field = ""
    for part in location:
        if inner is None:
            break
        parts.append(str(part))
        if isinstance(part, str):
            owner, field = inner, part
            inner = nested_section(owner.model_fields[part].annotation) if part in owner.model_fields else None
    return ".".join(parts), owner, field


def _unknown(key: str, name: str, section: type[Section]) -> str:
    for table, field in Scenario.model_fields.items():
        other = nested_section(field.annotation)
        if other and name in other.model_fields:
            return f"unknown key {key}. Did you mean {table}.{name}?"
    if name == "seed":
        return f"unknown key {key}. The seed goes at the top of the file, before any table"
    return f"unknown key {key}. {suggestion(name, section.model_fields, most=len(section.model_fields))}"
