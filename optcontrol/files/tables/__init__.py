"""Reads tables as people have them: the cells and columns of any, and materials and curves from `measurements.py`."""
