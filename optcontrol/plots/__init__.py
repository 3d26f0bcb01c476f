"""Draws plain data: a `Chart` on paper with matplotlib, or in a browser with Bokeh."""
