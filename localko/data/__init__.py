"""From a table or genotypes to a checked, numeric `Dataset`."""
