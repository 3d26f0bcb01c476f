"""Reservoirs, materials, engines and the goal, and their form as a control problem."""
