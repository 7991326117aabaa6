"""The ``localko`` command."""

from localko.cli.parser import build_parser, main

__all__ = ["build_parser", "main"]
