"""What the user must be told about the preparation of their data."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Sentences for the result, gathered step by step.

    Attributes
    ----------
    notes
        What was done or assumed.
    warnings
        What bears on how far the result can be trusted.
    caveats
        Why even a known model of X would not make the guarantee exact, as clauses.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
