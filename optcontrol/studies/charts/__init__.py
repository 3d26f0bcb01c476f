"""What each result shows in its figure, as plain data for `optcontrol.plots`."""
