"""The problem: reservoirs, engines, goals and formulas, and their symbolic form."""
