"""Local knockoffs."""
