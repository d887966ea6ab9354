"""Numbers as people read them."""

import math


def duration(seconds: float) -> str:
    for limit, factor, unit in ((1e-3, 1e6, "us"), (1, 1e3, "ms"), (120, 1, "s"), (7200, 1 / 60, "min")):
        if 0 < seconds < limit * 0.9995:
            return f"{seconds * factor:.3g} {unit}"
    return f"{seconds / 3600:,.1f} h" if seconds else "0 s"


def roughly(seconds: float) -> str:
    """An estimate of a wait, to two digits."""
    seconds = math.ceil(seconds)
    unit = 1 if seconds < 120 else 60
    return duration(max(1.0, unit * float(f"{seconds / unit:.2g}")))


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def small(value: float | None) -> str:
    return "-" if value is None else f"{value:.2e}"


def tally(value: float) -> str:
    """A count, or a median of counts, which may be a half."""
    return f"{value:,.1f}".removesuffix(".0")
