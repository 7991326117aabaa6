"""The steps of `read_genotypes`: file formats, joins and filters."""
