import dataclasses

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.cli.parser import main
from localko.r import crosscheck
from localko.r.crosscheck import comparisons, inputs
from localko.r.crosscheck.reference import Live, Recorded


def agreeing(found):
    return [comparison.agrees for comparison in found]


def test_localko_agrees_with_the_recorded_answers(tmp_path):
    check = crosscheck.run(reference="recorded")
    assert check.agrees, str(check)
    assert check.table["comparison"].nunique() == 8
    assert "recorded ones (R 4.2.2, knockoff 0.3.6" in str(check)
    dataclasses.replace(check, notes=("<b>name</b>",)).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert check.verdict in page
    assert "&lt;b&gt;name" in page


def test_localko_agrees_with_live_r_also_on_a_table_of_the_users(knockoff):
    data = inputs.regression(300, 12, 0.5, "gaussian", "own")
    table = pd.DataFrame(data.X).add_prefix("v").assign(y=data.y, site=list("abc") * 100, id=1)
    table.loc[0, "v0"] = np.nan
    check = crosscheck.run(table, "y", drop=["id"], runs=30)
    assert check.agrees, str(check)
    assert "R ran live" in str(check)
    assert (check.table["case"] == "your data, 299 x 14").sum() == 4
    assert "Dropped 1 of 300 rows" in str(check)


def test_the_recorded_answers_are_what_r_says(knockoff):
    live, recorded = Live(), Recorded()
    if live.versions != recorded.versions:
        pytest.skip("the answers were recorded with other versions")
    for now, then in zip(*map(comparisons.simulated_importance, (live, recorded)), strict=True):
        # R's path starts at the very penalty at which a feature enters, so the BLAS's rounding
        # decides whether it does so there or a step later. No step of R's grids exceeds a tenth.
        said, recorded_W = now.W[:, 1], then.W[:, 1]
        np.testing.assert_allclose(said, recorded_W, rtol=0.1, atol=1e-6)
        assert (~np.isclose(said, recorded_W, rtol=1e-4, atol=1e-6)).sum() <= 2


def test_without_r_the_command_uses_the_record_and_says_so(command, tmp_path, monkeypatch):
    monkeypatch.delenv("R_HOME", raising=False)
    done = command("crosscheck", "--runs", 30, PATH=str(tmp_path))
    assert done.returncode == 0, done.stdout + done.stderr
    assert "recorded ones" in done.stdout
    assert "R did not run: This needs R" in done.stdout


def test_a_wrong_statistic_fails_the_command(monkeypatch, capsys):
    right = lk.statistics.compute

    def unsigned(*arguments, **options):
        """The larger importance of each pair, whichever of the two it belongs to."""
        return np.abs(right(*arguments, **options))

    monkeypatch.setattr(lk.statistics, "compute", unsigned)
    assert main(["crosscheck", "--reference", "recorded", "--runs", "30"]) == 1
    assert "FAIL continuous" in capsys.readouterr().out


def test_a_marginal_statistic_is_no_lasso(monkeypatch):
    def marginal(name, X, Xk, y, **options):
        return np.abs((y - y.mean()) @ X) - np.abs((y - y.mean()) @ Xk)

    monkeypatch.setattr(lk.statistics, "compute", marginal)
    assert not any(agreeing(comparisons.simulated_importance(Recorded())))


def test_a_threshold_without_its_offset_fails(monkeypatch):
    monkeypatch.setattr(comparisons, "threshold", lambda W, q, offset: lk.threshold(W, q, 0))
    assert agreeing(comparisons.thresholds(Recorded())) == [False, True]


@pytest.mark.parametrize("method", ["equi", "sdp"])
def test_an_s_that_is_a_little_small_fails(method, monkeypatch):
    right = lk.samplers.solve_s
    monkeypatch.setattr(lk.samplers, "solve_s", lambda Sigma, method: 0.998 * right(Sigma, method))
    assert not any(agreeing(comparisons.s_vectors(Recorded(), method, inputs.covariances(method))))


def test_shuffled_rows_fail_as_knockoffs(monkeypatch):
    monkeypatch.setattr(lk.samplers.Gaussian, "sample", lambda self, X, seed: X[::-1])
    assert not any(agreeing(comparisons.moments(Recorded())))


def test_a_filter_at_the_wrong_level_fails(monkeypatch):
    def lax(*data, **options):
        return lk.local_knockoffs(*data, **options).at(0.7)

    monkeypatch.setattr(comparisons, "local_knockoffs", lax)
    rates = [c for c in comparisons.error_rates(Recorded(), 15) if c.topic.startswith("FDR")]
    assert not any(agreeing(rates))


def test_answers_to_other_inputs_are_refused():
    with pytest.raises(lk.LocalkoError, match="not recorded for these inputs"):
        next(comparisons.s_vectors(Recorded(), "sdp", {"AR(1) 0.6": np.eye(40)}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "y"}, "go together"),
        ({"runs": 3}, "30 or more"),
        ({"runs": 101, "reference": "recorded"}, "recorded for 100"),
        ({"data": "d.csv", "outcome": "y", "reference": "recorded"}, "need R itself"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(lk.LocalkoError, match=message):
        crosscheck.run(**options)
