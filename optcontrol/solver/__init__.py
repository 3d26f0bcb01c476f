"""Radau collocation with hp refinement, and the verification of its answers."""
