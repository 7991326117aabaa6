"""From files to a table or to `Genotypes`."""
