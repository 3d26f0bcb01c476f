"""The optimum beside the theories and simple policies. Start at `compare.py`."""
