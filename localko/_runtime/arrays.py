"""Array types, named for what they hold."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
"""Numbers: float64, float32, or int8 for genotypes."""

Index = NDArray[Any]
"""Integer positions or labels."""

Mask = NDArray[Any]
"""Booleans."""
