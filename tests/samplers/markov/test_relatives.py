from dataclasses import replace

import numpy as np
import pytest

from localko.data.columns import Block, Column
from localko.errors import LocalkoError
from localko.samplers.fastphase.sampler import GenotypeHMM
from localko.samplers.markov.chromosomes import as_block, whole
from localko.samplers.markov.sampler import MarkovChain


def linked_sibships(families, size, p, seed, twins=False):
    """Children of parents whose haplotypes are Markov chains, with a crossover every 20 SNPs."""
    rng = np.random.default_rng(seed)

    def chain(shape, rate):
        return (rng.random((*shape, p)) < np.append(0.5, np.full(p - 1, rate))).cumsum(-1) % 2

    parents, which = chain((2, families, 1, 2), 0.25), chain((2, families, size), 0.05)
    which = which[:, :, [0] * size] if twins else which
    calls = np.where(which, parents[..., 0, :], parents[..., 1, :]).sum(axis=0, dtype=np.int8)
    return calls.reshape(-1, p), np.repeat(np.arange(families), size)


def knockoffs(X, clusters, sampler=None):
    scope = replace(whole(as_block(X)), clusters=clusters)
    return (sampler or MarkovChain()).fit_region(scope, 1).draw(scope, 2)


def between_siblings(A, B):
    """The covariance of a SNP with itself and with its neighbour, across a pair of siblings."""
    A, B = A[::4] - 1.0, B[1::4] - 1.0
    return np.array([(A * B).mean(), (A[:, 1:] * B[:, :-1]).mean()])


@pytest.mark.parametrize("sampler", [GenotypeHMM(4), MarkovChain()])
def test_knockoffs_of_siblings_are_as_alike_as_their_genotypes(sampler):
    X, family = linked_sibships(500, 4, 100, seed=0)
    Xk, apart = knockoffs(X, family, sampler), knockoffs(X, None, sampler)
    real = between_siblings(X, X)
    np.testing.assert_allclose(between_siblings(Xk, Xk), real, atol=0.02)
    assert abs(between_siblings(X, Xk)[1] - real[1]) < 0.02
    assert abs(Xk.var() - X.var()) < 0.02
    assert between_siblings(apart, apart)[0] < real[0] / 2


def test_a_cluster_of_several_sibships_keeps_each_sibship_alike():
    X, family = linked_sibships(200, 4, 600, seed=0)
    Xk = knockoffs(X, family // 5)
    assert abs(between_siblings(Xk, Xk)[0] - between_siblings(X, X)[0]) < 0.04  # Of 0.25.


def test_twins_get_one_knockoff_and_people_alone_keep_whole_numbers():
    X, family = linked_sibships(300, 2, 50, seed=0, twins=True)
    family[:100] = 1_000 + np.arange(100)
    Xk = knockoffs(X, family)
    np.testing.assert_allclose(Xk[100::2], Xk[101::2], atol=1e-2)
    assert set(Xk[:100].ravel()) == {0, 1, 2} and abs(Xk[100:].var() - X.var()) < 0.03


def test_a_chain_of_other_features_refuses_clusters():
    block = Block(np.arange(40.0).reshape(20, 2) % 5, (Column("a"), Column("b")))
    with pytest.raises(LocalkoError, match="knockoffs='sequential'"):
        MarkovChain().fit_region(replace(whole(block), clusters=np.arange(20) // 2), 1)
