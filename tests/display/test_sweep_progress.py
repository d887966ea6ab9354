"""What a sweep says while it runs."""

from types import SimpleNamespace

from agentsim.display import sweep_summary


def test_the_time_left_follows_the_runs_done_since_resuming(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: 100.0)
    monkeypatch.setattr(sweep_summary, "time", clock)
    with sweep_summary.showing_progress(quiet=False) as show:
        show("running", {"converged": 4}, 10)
        clock.monotonic = lambda: 130.0
        show("running", {"converged": 6}, 10)
    assert capsys.readouterr().err.endswith("6 of 10 runs: about 60 s left; 6 converged\n")
