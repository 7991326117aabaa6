import numpy as np
import pandas as pd

from localko.data.checks.sentinels import check_columns, check_outcome
from localko.data.encoding import encode
from localko.data.remarks import Remarks


def test_the_tail_of_a_count_is_no_code_but_a_value_far_beyond_it_is():
    rng, said = np.random.default_rng(0), Remarks()
    counts = pd.DataFrame(rng.lognormal(1.5, 1.2, (60, 2000)).round())
    check_columns(encode(counts), said)
    for own in rng.negative_binomial(0.3, 0.4, (200, 60)):
        check_outcome(own * 1.0, "y", said)
    assert len(said.warnings) <= 2 and "value far from" not in " ".join(said.warnings)
    ages = pd.DataFrame({"age": np.r_[rng.integers(20, 90, 200), 999]})
    check_columns(encode(ages), said)
    assert "999 in age" in said.warnings[-1]
