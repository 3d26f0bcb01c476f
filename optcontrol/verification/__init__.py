"""Judges a trajectory. It shares nothing with the solver but the model."""
