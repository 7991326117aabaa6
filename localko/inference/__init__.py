"""From scores to discoveries, and from data to effect sizes."""
