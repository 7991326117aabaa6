"""The outcome families, regression fits, and linear algebra that several stages share."""
