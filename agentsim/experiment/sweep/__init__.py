"""Many runs of one scenario, over a grid of settings."""
