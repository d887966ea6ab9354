"""From a scenario's [problem] to the agents' shares."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from agentsim import limits
from agentsim.errors import InputError
from agentsim.files.arrays import read_images
from agentsim.files.code import describe_exception, load_function
from agentsim.files.tables.dataset import Dataset
from agentsim.files.tables.in_memory import HeldTable
from agentsim.files.tables.layout import Layout
from agentsim.problems import synthetic, tabular
from agentsim.problems.custom import Objective, as_share
from agentsim.problems.deconvolution import deconvolution, gaussian_psf, photograph
from agentsim.problems.judging.black_box_judge import BlackBoxJudge
from agentsim.problems.share import Array, Description, Problem, Share
from agentsim.scenario.agent_names import AgentNames
from agentsim.scenario.build_penalty import build_regulariser
from agentsim.scenario.held_out import fitted_and_held_out
from agentsim.scenario.holders import files_as_pieces, groups_as_pieces, order_by_name
from agentsim.scenario.network_keys import DEFAULT_AGENTS
from agentsim.scenario.problem_keys import ProblemSection

Objectives = Sequence[Objective] | Callable[..., Objective]
_DATA_STREAM, _SPLIT_STREAM = 1, 2
_TARGETS: dict[str, Literal["real", "binary", "count", "none"]] = {
    "least-squares": "real",
    "logistic": "binary",
    "poisson": "count",
    "poisson-linear": "count",
    "information-matrix": "none",
}


@dataclass(frozen=True)
class Plan:
    """A problem whose files are read and whose size is allowed. Nothing large is made before `build`."""

    agents: int
    dimension: int
    build: Callable[[], Problem]
    notes: list[str] = field(default_factory=list)
    layout: Layout | None = None
    """Of a regression."""
    test: Dataset | None = None

    def __post_init__(self) -> None:
        limits.require_within(self.agents, limits.AGENTS, "Agents", "Use fewer.")
        limits.require_within(self.agents * self.dimension, limits.STATE_NUMBERS, "Agents × dimension", "Lower either.")


def plan_problem(
    section: ProblemSection,
    seed: int,
    agents: int | None,
    objectives: Objectives | None,
    nodes: AgentNames | None = None,
) -> Plan:
    """`agents` is None if the data may decide, and `nodes` if the graph is generated."""
    if section.kind == "python":
        given = load_function(section.function, "problem.function") if objectives is None else objectives
        return _plan_python(section, seed, agents, given)
    if section.kind == "deconvolution":
        if section.frames is None:
            return _plan_simulated_frames(section, seed, agents)
        return _plan_frames(section, agents, nodes)
    if section.data is None:
        return _plan_synthetic_table(section, seed, agents)
    return _plan_table(section, seed, agents, nodes)


def matching_files(given: str | list[str]) -> list[str]:
    """A list as it is, and a pattern's matches in natural order: site2 before site10."""
    if isinstance(given, list):
        return given
    path = Path(given)
    if "*" not in given or path.exists():
        return [given]
    matches = [str(match) for match in Path(path.anchor).glob(str(path.relative_to(path.anchor)))]
    if not matches:
        raise InputError(f"No file matches {given}.")
    return sorted(matches, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def _plan_table(section: ProblemSection, seed: int, agents: int | None, nodes: AgentNames | None) -> Plan:
    assert section.data is not None
    files = [section.data] if isinstance(section.data, HeldTable) else matching_files(section.data)
    if len(files) > 1 and section.split != "contiguous":
        raise InputError("problem.split has no effect when problem.data names a file for each agent. Remove it.")
    data, test = fitted_and_held_out(section, files, _TARGETS[section.kind], seed)
    if data.groups is not None:
        data = _in_agents_order(data, list(map(str, files)), nodes)
        source = "problem.data names {} files" if len(files) > 1 else "problem.split_by has {} different values"
        agents = _one_each(len(data.group_names or ()), agents, source)
    agents = agents or DEFAULT_AGENTS
    rows, columns = data.features.shape
    if agents > rows:
        what = "rows to fit" if test else "rows"
        raise InputError(f"There are {agents:,} agents but only {rows:,} {what} in {files[0]}. Use fewer agents.")
    build = partial(_table_problem, section, seed, agents, data)
    return Plan(agents, _dimension(section, columns), build, data.notes, data.layout, test)


def _in_agents_order(data: Dataset, files: list[str], nodes: AgentNames | None) -> Dataset:
    """With each group numbered as the agent that holds it."""
    pieces = files_as_pieces(files) if len(files) > 1 else groups_as_pieces(data.group_names or ())
    key = "problem.data" if len(files) > 1 else "problem.split_by"
    order = order_by_name(pieces, nodes, key, data.notes) or range(len(pieces))
    return replace(data, groups=np.argsort(order)[data.groups], group_names=[pieces[k].shown for k in order])


def _holding(problem: Problem, rows: Sequence[int], held: Sequence[str] = ()) -> Problem:
    return replace(problem, description=replace(problem.description, rows=rows, held=held))


def _plan_synthetic_table(section: ProblemSection, seed: int, agents: int | None) -> Plan:
    agents, columns = agents or DEFAULT_AGENTS, section.features
    rows = agents * section.rows_per_agent

    def build() -> Problem:
        rng = np.random.default_rng([_DATA_STREAM, seed])
        targets = truth = None
        if section.kind == "information-matrix":
            features, truth = synthetic.gaussian_samples(rows, columns, rng)
        else:
            features, targets = synthetic.table(section.kind, rows, columns, section.background, rng)
        data = Dataset(features=features, target=targets, names=names, groups=None, notes=[])
        return _table_problem(section, seed, agents, data, truth)

    plan = Plan(agents, _dimension(section, columns), build)
    limits.require_within(rows * columns, limits.DATA_NUMBERS, "Rows × features", "Lower problem.rows_per_agent.")
    names = [f"x{k + 1}" for k in range(columns)]
    return replace(plan, layout=Layout(names))


def _dimension(section: ProblemSection, columns: int) -> int:
    return columns**2 if section.kind == "information-matrix" else columns + section.has_intercept


def _table_problem(
    section: ProblemSection, seed: int, agents: int, data: Dataset, truth: Array | None = None
) -> Problem:
    features, targets, count = data.features, data.target, data.features.shape[0]
    regulariser = build_regulariser(section, data.names, data.sources or ())
    if data.groups is not None:
        dealt = tabular.deal_by_group(data.groups)
    elif section.split == "shuffled":
        dealt = np.array_split(np.random.default_rng([_SPLIT_STREAM, seed]).permutation(count), agents)
    elif section.split == "sorted" and targets is not None:
        dealt = np.array_split(np.argsort(targets, kind="stable"), agents)
    else:
        dealt = np.array_split(np.arange(count), agents)
    holding = partial(_holding, rows=list(map(len, dealt)), held=data.group_names or ())
    if targets is None:
        return holding(tabular.information_matrix(features, dealt, regulariser, truth))
    rows = tabular.Observations(features, targets, data.names, data.weights, data.offset)
    if section.kind == "poisson-linear":
        return holding(tabular.poisson_linear(rows, dealt, regulariser, section.background))
    return holding(
        tabular.regression(section.kind, rows, dealt, regulariser, section.standardize, section.has_intercept)
    )


def _plan_frames(section: ProblemSection, agents: int | None, nodes: AgentNames | None) -> Plan:
    assert section.frames is not None and section.psfs is not None
    frame_files, psf_files = matching_files(section.frames), matching_files(section.psfs)
    frames, psfs = read_images(frame_files, "problem.frames"), read_images(psf_files, "problem.psfs")
    if len(psfs) != len(frames):
        raise InputError(f"problem.frames holds {len(frames)} images and problem.psfs {len(psfs)}. Give one of each.")
    if section.normalize_psfs:
        psfs = [psf / (np.abs(psf).sum() or 1.0) for psf in psfs]
    notes = [
        f"PSF {k} sums to {psf.sum():.6g} and is used as it is. problem.normalize_psfs = true scales it to 1."
        for k, psf in enumerate(psfs)
        if abs(psf.sum() - 1) > 0.01
    ][:1]
    pieces = files_as_pieces(frame_files) if len(frame_files) == len(frames) > 1 else []
    if pieces and (order := order_by_name(pieces, nodes, "problem.frames", notes)):
        # A PSF follows the frame at its position, unless it has a node's name too.
        named_psfs = len(psf_files) == len(psfs) and order_by_name(
            files_as_pieces(psf_files), nodes, "problem.psfs", []
        )
        frames, pieces = [frames[k] for k in order], [pieces[k] for k in order]
        psfs = [psfs[k] for k in named_psfs or order]
    agents = _one_each(len(frames), agents, "problem.frames holds {} images")
    regulariser, held = build_regulariser(section), [piece.shown for piece in pieces]

    def build() -> Problem:
        problem = deconvolution(frames, psfs, regulariser, section.background, None)
        return _holding(problem, [frames[0].size] * agents, held)

    return Plan(agents, frames[0].size, build, notes)


def _plan_simulated_frames(section: ProblemSection, seed: int, agents: int | None) -> Plan:
    agents, own, shape = agents or DEFAULT_AGENTS, None, (section.size, section.size)
    if section.image not in synthetic.IMAGES:
        own, *others = read_images([section.image], "problem.image")
        if others or own.min() < 0 or not own.any():
            raise InputError(f"problem.image: {section.image} must be one image, not all dark, with no negative value.")
        shape = own.shape
    if max(section.blur) > max(shape):
        raise InputError(f"problem.blur = {max(section.blur):g} is wider than the image, {max(shape)} pixels.")

    def build() -> Problem:
        image = synthetic.IMAGES[section.image](section.size) if own is None else own
        rng, truth = np.random.default_rng([_DATA_STREAM, seed]), image * (section.peak / image.max())
        psfs = [gaussian_psf(sigma) for sigma in np.linspace(*section.blur, agents)]
        frames = [photograph(truth, psf, section.background, rng) for psf in psfs]
        problem = deconvolution(frames, psfs, build_regulariser(section), section.background, truth)
        return _holding(problem, [truth.size] * agents)

    return Plan(agents, math.prod(shape), build)


def _plan_python(section: ProblemSection, seed: int, agents: int | None, given: Objectives) -> Plan:
    if not callable(given):
        agents = _one_each(len(given), agents, "There are {} objectives")
    count = agents or DEFAULT_AGENTS

    def objective(agent: int) -> Objective:
        try:
            rng = np.random.default_rng([_DATA_STREAM, seed, agent])
            made: Any = given(agent, count, rng, **section.options) if callable(given) else given[agent]
        except (Exception, SystemExit) as error:
            raise InputError(f"Building agent {agent}'s objective failed with {describe_exception(error)}") from error
        if not isinstance(made, Objective):
            raise InputError(f"Agent {agent}'s objective is a {type(made).__name__}, not an agentsim.Objective.")
        return made

    def checked(agent: int, made: Objective) -> Share:
        try:
            return as_share(made)
        except InputError as error:
            raise InputError(f"Agent {agent}'s objective: {error}.") from error

    first = objective(0)
    dimension, shape = checked(0, first).start.size, np.shape(first.start)

    def share(agent: int) -> Share:
        made = objective(agent) if agent else first
        result = checked(agent, made)
        if np.shape(made.start) != shape:
            raise InputError(f"Agent {agent} starts in shape {np.shape(made.start)}, but agent 0 in {shape}.")
        return result

    def judge(at_hand: Mapping[int, Share] | None) -> BlackBoxJudge:
        shares = list(at_hand.values()) if at_hand else [share(agent) for agent in range(count)]
        return BlackBoxJudge(shares, shares, 20_000 * count)  # a call into Python costs about so many numbers

    description = Description(f"your own objectives, x of shape {shape}", shape)
    return Plan(count, dimension, lambda: Problem(description, share, judge))


def _one_each(parts: int, agents: int | None, source: str) -> int:
    if agents not in (None, parts) or not parts:
        raise InputError(f"{source.format(parts)}, but the topology has {agents or 'some'} agents. Each needs one.")
    return parts
