"""What each row has besides its features: a target, a weight and an offset."""

from itertools import chain
from typing import Literal

import numpy as np

from agentsim.errors import InputError
from agentsim.files.messages import quoted
from agentsim.files.options import TableOptions
from agentsim.files.tables.labels import binary_target
from agentsim.files.tables.parts import Part
from agentsim.files.tables.table import place

TargetKind = Literal["real", "binary", "count", "none"]


def row_targets(parts: list[Part], options: TableOptions, kind: TargetKind, notes: list[str]) -> np.ndarray | None:
    if kind == "none":
        return None
    if kind == "binary":
        return _binary_target(parts, options, notes)
    return numeric_target(parts, kind)


def numeric_target(parts: list[Part], kind: TargetKind) -> np.ndarray:
    for part in parts if kind == "count" else ():
        reason = "a count cannot be negative. Correct it, or choose another problem.target."
        part.refuse_role_values("target", lambda counts: counts < 0, reason)
    return _pooled(parts, "target")


def row_weights(parts: list[Part]) -> np.ndarray:
    for part in parts:
        reason = "a weight cannot be negative. Correct it, or choose another problem.weights."
        part.refuse_role_values("weights", lambda weights: weights < 0, reason)
    if not (weights := _pooled(parts, "weights")).any():
        table, column = parts[0].table, parts[0].roles.row_terms["weights"]
        raise InputError(
            f"{table.source}: every weight in {quoted(table.names[column])} is 0. Choose another problem.weights."
        )
    return weights


def row_offsets(parts: list[Part]) -> np.ndarray | None:
    terms = parts[0].roles.row_terms
    offset = _pooled(parts, "offset") if "offset" in terms else None
    if "exposure" not in terms:
        return offset
    reason = (
        "an exposure must be above 0, since its logarithm is taken. Correct it or delete the row; "
        "if the column holds logarithms already, give it as problem.offset instead."
    )
    for part in parts:
        part.refuse_role_values("exposure", lambda exposures: exposures <= 0, reason)
    logarithms = np.log(_pooled(parts, "exposure"))
    return logarithms if offset is None else offset + logarithms


def _pooled(parts: list[Part], key: str) -> np.ndarray:
    return np.concatenate([part.role_values(key) for part in parts])


def _binary_target(parts: list[Part], options: TableOptions, notes: list[str]) -> np.ndarray:
    located = [(part, part.roles.target) for part in parts if part.roles.target is not None]

    def where(row: int) -> str:
        for part, column in located:
            if row < len(part.lines):
                return place(part.table, part.lines[row], column)
            row -= len(part.lines)
        raise IndexError(row)

    labels = list(chain.from_iterable(part.labels[column] for part, column in located))
    return binary_target(labels, options.positive, parts[0].table.names[located[0][1]], where, notes)
