"""The figures of results/, which solve what they show."""
