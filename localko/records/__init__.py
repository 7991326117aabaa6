"""What a run found, as plain records, and the saved form of those records."""
