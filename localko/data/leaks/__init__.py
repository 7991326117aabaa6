"""Which cells may not count as evidence, after missing values were imputed.

Where the value of a column that matters is missing, the columns that predict it really do predict
the outcome, so a null feature is not null in that row. In standard errors, the holes of column k
shift the score of feature j by about

    (k's share of holes) x (k's effect, as a z-score) x (the partial correlation of k and j).

`sizes` bounds the second factor and `links` the third. `guard` keeps j as evidence in those rows
only if the product is small, so that doubt costs power and not validity. The outcome is read only
with the unordered pairs {value, knockoff}, which no swap changes. ``docs/missing-values.md`` has
the proof.
"""
