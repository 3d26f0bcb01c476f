"""The power-efficiency front: the most average power that each efficiency allows. Start at `tradeoff.py`."""
