"""Folders that a release wrote must open, whole, for ever. The fixtures are never edited or rewritten."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT

import agentsim


@pytest.fixture
def format_1(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "copy")


def test_a_run_of_format_1(format_1):
    result = agentsim.read_result(format_1 / "run")
    assert (result.status, result.summary["messages"], result.summary["dropped"]) == ("completed", 139, 32)
    assert result.solution.tolist() == result.summary["solution"]
    assert result.solution[0] == 0.13047453421139388
    assert result.trace["iteration"].tolist() == [1, 2, 3, 4, 5, 6]
    assert result.trace["bytes"][-1] == result.agents["bytes"].sum() == result.links["bytes"].sum() == 6376
    assert result.arrays["iterates"].shape == (3, 3)
    assert "least-squares" in agentsim.report(format_1 / "run").read_text(encoding="utf-8")


def test_its_scenario_still_gives_the_same_solution(format_1):
    again = agentsim.run(format_1 / "run/scenario.toml")
    np.testing.assert_allclose(again.solution, np.load(format_1 / "run/solution.npy"), rtol=1e-9)


def test_a_sweep_of_format_1(format_1):
    sweep = agentsim.read_sweep(format_1 / "sweep")
    assert [(row["seed"], row["status"], row["messages"]) for row in sweep.rows] == [
        (0, "completed", 139),
        (1, "completed", 134),
    ]
    assert agentsim.read_result(sweep.folder / sweep.rows[1]["folder"]).summary["iterations"] == 6
    assert "completed" in agentsim.report(format_1 / "sweep").read_text(encoding="utf-8")


def test_a_later_format_asks_for_an_upgrade(format_1):
    (format_1 / "run/summary.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(agentsim.InputError, match="Upgrade"):
        agentsim.read_result(format_1 / "run")
