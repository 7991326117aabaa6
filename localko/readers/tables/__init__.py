"""The steps of `read_table`: bytes, text, cells, header, types."""
