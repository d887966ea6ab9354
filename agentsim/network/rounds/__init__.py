"""The transport for lock-step methods on steady links, which needs no events. Tests hold it to the one that has."""
