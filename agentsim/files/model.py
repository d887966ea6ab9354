"""What a regression's coefficients mean, which a run's folder keeps as model.json."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agentsim.files.tables.layout import Layout

MODEL = "model.json"
INTERCEPT = "(intercept)"


@dataclass(frozen=True)
class Model:
    layout: Layout
    intercept: bool
    centres: list[float] | None = None
    scales: list[float] | None = None
    """With `centres`: what standardising took from each feature and divided it by."""

    def in_data_units(self, x: np.ndarray) -> np.ndarray:
        """Of a point, or of each row of points: the slopes, and then an intercept even if none was fitted."""
        full = x.copy() if self.intercept else np.concatenate([x, np.zeros_like(x[..., :1])], axis=-1)
        if self.scales is not None and self.centres is not None:
            full[..., :-1] /= self.scales
            full[..., -1] -= full[..., :-1] @ self.centres
        return full

    def from_data_units(self, full: np.ndarray) -> np.ndarray:
        x = full.copy()
        if self.scales is not None and self.centres is not None:
            x[..., -1] += x[..., :-1] @ self.centres
            x[..., :-1] *= self.scales
        return x if self.intercept else x[..., :-1]

    def as_json(self) -> str:
        return json.dumps(asdict(self))


def read_model(path: Path) -> Model | None:
    """None if there is no such file. A damaged one raises ValueError."""
    if not path.exists():
        return None
    try:
        fields = json.loads(path.read_text(encoding="utf-8-sig"))
        return Model(**fields | {"layout": Layout(**fields["layout"])})
    except (TypeError, KeyError) as error:
        raise ValueError("it does not describe a model") from error


def listed_model(summary: Mapping[str, Any]) -> tuple[Model, np.ndarray] | None:
    """For a folder from before model.json, when there were no categories or offsets: a model and its coefficients."""
    if not (rows := summary.get("coefficients")):
        return None
    names = [row["name"] for row in rows]
    intercept = names[-1] == INTERCEPT
    values = np.array([row.get("original", row["value"]) for row in rows], dtype=float)
    return Model(Layout(names[:-1] if intercept else names), intercept), values
