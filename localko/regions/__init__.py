"""Subgroups of rows: given by rules and balls, or learned from the data."""
