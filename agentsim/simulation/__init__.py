"""Running a scenario: the agents' tasks, the coordinator, and stopping."""
