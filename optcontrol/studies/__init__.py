"""What is built on single solves: comparisons, simulations, fronts, sweeps and protocols."""
