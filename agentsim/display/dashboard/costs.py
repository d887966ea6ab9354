"""What the run has cost so far."""

import math

from agentsim.display.dashboard.drawing import Line, apart, bar, box, span
from agentsim.display.dashboard.moment import Moment
from agentsim.display.formats import duration, size

_SHARES = (
    ("iterates", "iterate_time", "cyan"),
    ("scalars", "scalar_time", "magenta"),
    ("computing", "compute_time", "yellow"),
)
_HELD_OUT = (("test_loss", "test loss", "{:.4g}"), ("test_accuracy", "accuracy", "{:.1%}"))


def costs(moment: Moment, width: int, height: int) -> list[Line]:
    row, inner = moment.row, width - 4

    def counted(**names: str) -> dict[str, str]:
        return {name: _count(row[key]) for key, name in names.items()}

    held_out = {name: text.format(row[key]) for key, name, text in _HELD_OUT if math.isfinite(row.get(key, math.nan))}
    groups = [
        counted(neighbour_rounds="neighbour rounds"),
        counted(scalar_rounds="scalar rounds"),
        counted(prox_evals="prox evaluations"),
        counted(messages="messages") | {"bytes": size(row["bytes"])},
        counted(dropped="dropped", retransmitted="resent"),
        *([counted(rollbacks="rollbacks", discarded="discarded")] if row["rollbacks"] or row["discarded"] else []),
        *([counted(stale="stale iterates used")] if row["stale"] else []),
        *([held_out] if held_out else []),
        {"simulated": duration(moment.sim_time), "wall": duration(moment.wall_time)},
    ]
    # Pairs share a line only while rows are short.
    spare, lines = height - 3 - len(_SHARES) - len(groups), []
    for group in groups:
        parts = [group]
        if len(group) > 1 and spare > 0:
            parts, spare = [{name: value} for name, value in group.items()], spare - 1
        lines += [apart([span(", ".join(p), "dim")], [span(" " + " | ".join(p.values()))], inner) for p in parts]
    if spare >= 0:
        lines.append([span("share of simulated time", "bold")])
    for name, key, colour in _SHARES:
        share = row[key] / row["sim_time"] if row["sim_time"] > 0 else 0.0
        lines.append([span(f"{name:10}", "dim"), *bar(share, inner - 15, colour), span(f"{share:5.0%}")])
    return box("cost", "", lines, width, height)


def _count(number: float) -> str:
    for limit, unit in ((1e12, "T"), (1e9, "G"), (1e6, "M")):
        if number >= limit * 0.9995:
            return f"{number / limit:.3g}{unit}"
    return f"{number:,.0f}"
