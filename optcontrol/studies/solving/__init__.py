"""Solves a plant: its starts, the acceptance of an answer, and the diagnosis where there is none."""
