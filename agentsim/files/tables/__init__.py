"""From a file to features and a target."""
