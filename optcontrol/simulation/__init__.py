"""The one integrator: adaptive, with events and breakpoints, for many initial values side by side."""
