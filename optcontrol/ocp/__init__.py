"""The general optimal control problem as a value, and trajectories through it. It knows no thermodynamics."""
