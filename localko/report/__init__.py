"""Plots and the HTML report. Nothing is imported here, since matplotlib is slow to load."""
