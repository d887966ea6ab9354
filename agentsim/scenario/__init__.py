"""The schema of scenarios, loading one, and building a run from it."""
