"""What is told of a run or a problem: its accounts, its outline, its summary and its rows."""
