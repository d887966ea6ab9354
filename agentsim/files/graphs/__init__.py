"""From a file to a network."""
