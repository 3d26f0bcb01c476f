"""Estimates a solution's error, and makes the next mesh."""
