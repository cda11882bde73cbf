"""The loop's step, Monte Carlo and replay."""
