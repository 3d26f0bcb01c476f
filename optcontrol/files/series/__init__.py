"""Reads tables in time, as people download them. Start at `reading.py`."""
