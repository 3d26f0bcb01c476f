"""Runs a plant by a policy, in place of the optimum. Start at `simulation.py`."""
