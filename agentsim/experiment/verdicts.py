"""The stopping rule, and what to tell the user when a run does not converge."""

from collections.abc import Mapping

from agentsim.experiment.measures import Measures
from agentsim.scenario.schema import Scenario

# Iterates and gradients must both grow by this factor before a finite run counts as blown up.
_BLOWN_UP = 1e30
# At the last iteration, growth by this factor is a blow-up that has not yet overflowed.
_GROWING = 1e8
_FAR_FROM_OPTIMAL = 1e-2


def stopping_measure(scenario: Scenario, row: Mapping[str, float]) -> tuple[str, float, float]:
    """The name of what the rule looks at, its value, and its target, which is 0 if there is none."""
    stop = scenario.stop
    if stop.error is not None:
        return "error", row["error"], stop.error
    if stop.rule == "paper":
        return "paper's measure", max(row["step_norm"], row["consensus_error"]), stop.tolerance
    return "residual", row["residual"], stop.tolerance


def verdict(scenario: Scenario, row: Mapping[str, float], measures: Measures) -> tuple[str, str] | None:
    """The status and the message, if the run ends with this row."""
    name, value, target = stopping_measure(scenario, row)
    iteration, residual = int(row["iteration"]), row["residual"]
    if measures.growth > _BLOWN_UP:
        return "diverged", f"The iterates blew up by iteration {iteration}. {blow_up_advice(scenario)}"
    if target and value <= target:
        message = f"The {name} fell to {value:.2e}, within {target:g}."
        if scenario.stop.rule == "paper" and residual > _FAR_FROM_OPTIMAL:
            message += f" But the residual is {residual:.1e}, so this may be far from the optimum."
        if name == "residual" and measures.yardstick:
            unresolved = target * measures.yardstick
            message += f" x is tiny beside the earlier iterates, so lengths below {unresolved:.0e} count as zero."
        return "converged", message
    if iteration < scenario.stop.max_iterations:
        return None
    if measures.growth > _GROWING and residual > _FAR_FROM_OPTIMAL:
        return "diverged", f"The iterates grew {measures.growth:.0e} times. {blow_up_advice(scenario)}"
    if not target:
        return "completed", f"Ran {iteration:,} iterations, as asked. The residual is {residual:.2e}."
    advice = _limit_advice(scenario, value, residual)
    return ("limit", f"The {name} is still {value:.2e} after {iteration:,} iterations, above {target:g}. {advice}")


def blow_up_advice(scenario: Scenario) -> str:
    method = scenario.algorithm
    if not scenario.network.retransmit:
        return "Stale iterates can do this: try network.retransmit = true."
    if method.name == "python":
        return "Try a smaller step."
    if method.stepsize != "auto":
        return "Try a smaller algorithm.stepsize, or the linesearch, which needs none."
    if method.linesearch == "none":
        return 'Try a smaller algorithm.initial_step, or algorithm.linesearch = "sum".'
    return "Check that the problem is convex and has a minimiser, and that its data is of a sane size."


def _limit_advice(scenario: Scenario, value: float, residual: float) -> str:
    method, problem = scenario.algorithm, scenario.problem
    if scenario.stop.error is not None and residual < 1e-4 * value:
        return f"The residual is only {residual:.1e}: the reference may be wrong, or the optimum not unique."
    if not scenario.network.retransmit:
        return "A stale iterate moves the point that the agents settle on, so more iterations may not help."
    if method.name == "dgd" and not method.decay:
        return "With a constant step, DGD stops short of the optimum: set algorithm.decay, or use another method."
    advice = ["Raise stop.max_iterations"]
    if (
        method.name == "linesearch"
        and method.fixed_beta
        and method.linesearch != "none"
        and not method.strong_convexity
    ):
        advice.append('try algorithm.beta = "auto"')
    if problem.data is not None and problem.has_intercept and not problem.standardize:
        advice.append("try problem.standardize = true")
    if problem.kind == "information-matrix" and problem.data is not None:
        advice.append("rescale the samples to a variance near 1, since X starts at I")
    if problem.kind == "logistic" and not (problem.l1 or problem.l2):
        advice.append("add problem.l2, as separable classes have no minimiser")
    return ", or ".join(advice) + "."
