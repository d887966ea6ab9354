"""Network-wide sums and minima, made of messages between neighbours."""
