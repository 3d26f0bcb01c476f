"""Solves a general control problem by adaptive Radau collocation. Start reading at `loop`."""
