"""The nonlinear program of one mesh."""
