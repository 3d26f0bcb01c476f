"""Solves the nonlinear program: IPOPT is the reference, and Newton's method the accelerator."""
