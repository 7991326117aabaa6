"""How large each effect is, and whether it differs between regions.

Knockoffs can say neither, so these are regression estimates with robust errors. They hold in
large samples, under the regression's model. ``docs/effects.md`` gives the methods.
"""

from localko.inference.effects.estimation import estimate
from localko.inference.effects.records import Estimates
from localko.inference.effects.subgroups import Subgroup

__all__ = ["Estimates", "Subgroup", "estimate"]
