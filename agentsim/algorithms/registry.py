"""The methods that a scenario can name."""

from agentsim.algorithms.adaptive_nids import AdaptiveNids
from agentsim.algorithms.admm import Admm
from agentsim.algorithms.asy_sonata import AsySonata
from agentsim.algorithms.central import Central
from agentsim.algorithms.counters import RECOVERY_COUNTERS, UNDECIDED
from agentsim.algorithms.dgd import Dgd
from agentsim.algorithms.gradient_tracking import GradientTracking
from agentsim.algorithms.linesearch import Linesearch
from agentsim.algorithms.method import Method
from agentsim.algorithms.nids import Nids
from agentsim.algorithms.own_method import OwnMethod
from agentsim.algorithms.parts.agreed_metric import METRIC_COUNTERS
from agentsim.algorithms.pg_extra import PgExtra
from agentsim.algorithms.prox_lead import ProxLead

_METHODS: tuple[type[Method], ...] = (
    Linesearch,
    AdaptiveNids,
    PgExtra,
    Nids,
    Dgd,
    GradientTracking,
    Central,
    Admm,
    AsySonata,
    ProxLead,
    OwnMethod,
)
METHODS = {method.name: method for method in _METHODS}
_OF_PARTS = (UNDECIDED, *METRIC_COUNTERS, *RECOVERY_COUNTERS)
COUNTERS = tuple(dict.fromkeys([*(counter for method in _METHODS for counter in method.counters), *_OF_PARTS]))
"""Every run's trace has them all, so that runs of different methods have the same columns."""
