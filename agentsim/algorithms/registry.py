"""The methods that a scenario can name."""

from agentsim.algorithms.adaptive_nids import AdaptiveNids
from agentsim.algorithms.central import Central
from agentsim.algorithms.counters import UNDECIDED
from agentsim.algorithms.dgd import Dgd
from agentsim.algorithms.gradient_tracking import GradientTracking
from agentsim.algorithms.linesearch import Linesearch
from agentsim.algorithms.method import Method
from agentsim.algorithms.nids import Nids
from agentsim.algorithms.own_method import OwnMethod
from agentsim.algorithms.parts.agreed_metric import METRIC_COUNTERS
from agentsim.algorithms.pg_extra import PgExtra

_METHODS: tuple[type[Method], ...] = (
    Linesearch,
    AdaptiveNids,
    PgExtra,
    Nids,
    Dgd,
    GradientTracking,
    Central,
    OwnMethod,
)
METHODS = {method.name: method for method in _METHODS}
COUNTERS = tuple(dict.fromkeys([*(c for method in _METHODS for c in method.counters), UNDECIDED, *METRIC_COUNTERS]))
"""Every run's trace has them all, so that runs of different methods have the same columns."""
