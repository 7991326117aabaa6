"""Which features cannot be told apart, from X alone: their sets, and each one's proxies."""

from localko.data.sets.formation import Resemblance, resemblance
from localko.data.sets.settings import SETTINGS

__all__ = ["SETTINGS", "Resemblance", "resemblance"]
