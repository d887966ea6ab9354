from support import SMALL

import agentsim


def test_a_sweep_removes_only_its_own_outdated_report(tmp_path):
    scenario, report = SMALL | {"stop": {"tolerance": 0, "max_iterations": 2}}, tmp_path / "report.html"
    report.write_text("mine")
    agentsim.sweep(scenario, tmp_path, jobs=1)
    assert report.read_text() == "mine"
    report.unlink()
    agentsim.report(tmp_path)
    agentsim.sweep(scenario, tmp_path, jobs=1, overwrite=True)
    assert not report.exists()
