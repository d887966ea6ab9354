"""One file per method: what a single agent does in each iteration."""
