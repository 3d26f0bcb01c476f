"""First guesses for the solver."""
