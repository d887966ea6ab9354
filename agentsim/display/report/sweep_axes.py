"""Which swept key goes along an axis, which tells curves apart, and which tell panels apart."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from agentsim.results.sweep_folder import SUCCESSES, Group, SweepResult, value_text
from agentsim.settings.units import bits_per_second, seconds

_METHOD_KEYS = ("variant", "algorithm.name", "algorithm.linesearch", "algorithm.pipeline", "aggregation.protocol")
_COSTS = ("sim_time", "iterations", "prox_rounds", "bytes")


class SweepAxes:
    def __init__(self, sweep: SweepResult) -> None:
        self.groups = sweep.groups()
        every = {key: list(dict.fromkeys(text_of(g, key) for g in self.groups)) for key in self.groups[0].values}
        self.values = {key: texts for key, texts in every.items() if len(texts) > 1}
        """Of each key that varies, as text: rising if they are amounts, and else in the grid's order."""
        self.amounts = {key: found for key, texts in self.values.items() if (found := _amounts(texts))}
        for key, amounts in self.amounts.items():
            self.values[key].sort(key=amounts.__getitem__)

        keys = sorted(self.values, key=lambda key: (key in self.amounts, len(self.values[key])))
        self.compared = next((key for key in _METHOD_KEYS if key in keys), keys[0] if keys else None)
        """The key whose values are overlaid."""
        self.settings = [key for key in reversed(keys) if key != self.compared]
        """The other keys, the best for a horizontal axis first."""

        finished = [row for row in sweep.rows if row["status"] in SUCCESSES]
        columns = list(_COSTS)
        # Runs of a fixed length differ in how far they got.
        if any(row["status"] == "completed" for row in finished):
            columns.insert(0, "error" if all(row["error"] is not None for row in finished) else "residual")
        drawable = [column for column in columns if any(row.get(column) for row in finished)]
        self.columns = ([c for c in drawable if len({row[c] for row in finished}) > 1] or drawable)[:4]
        """The summary's numbers that are worth a figure."""

    def split(self, keys: Sequence[str], groups: Iterable[Group] | None = None) -> dict[str, list[Group]]:
        """Groups by their values of some keys, under a title with a line for each key."""
        parts: dict[str, list[Group]] = {}
        chosen = self.groups if groups is None else groups
        for group in sorted(chosen, key=lambda g: [self.values[key].index(text_of(g, key)) for key in keys]):
            parts.setdefault("\n".join(self.setting(key, text_of(group, key)) for key in keys), []).append(group)
        return parts

    def setting(self, key: str, text: str) -> str:
        """A key goes by its last word, unless that says little or another key shares it."""
        word = key.rpartition(".")[2]
        vague = word in ("kind", "name", "path") or sum(other.endswith(f".{word}") for other in self.values) > 1
        return text if key == "variant" else f"{key if vague else word} = {text}"


def text_of(group: Group, key: str) -> str:
    return value_text(group.values[key])


def successes(group: Group) -> int:
    return sum(row["status"] in SUCCESSES for row in group.rows)


def some_of(parts: dict[str, list[Group]], most: int) -> tuple[dict[str, list[Group]], str]:
    """Evenly spaced parts if there are too many, and a sentence that says so."""
    if len(parts) <= most:
        return parts, ""
    titles = list(parts)
    chosen = [titles[round(k * (len(titles) - 1) / (most - 1))] for k in range(most)]
    return {title: parts[title] for title in chosen}, f" {most} of {len(parts):,} settings are shown."


def _amounts(texts: list[str]) -> dict[str, float]:
    for read in (float, seconds, bits_per_second):
        with suppress(ValueError):
            amounts = {text: read(text) for text in texts}
            if all(abs(amount) < 1e200 for amount in amounts.values()):
                return amounts
    return {}
