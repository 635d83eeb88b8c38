import numpy as np
from population_data import survey

from eccbook.population import Likelihood
from eccbook.population.samplers.hmc import Hamiltonian


def test_a_chain_that_never_moves_is_restarted():
    def chains_that_move(z):
        return np.count_nonzero(np.ptp(z, axis=1).all(axis=1))

    sampler = Hamiltonian(Likelihood(survey(objects=10), "beta"), np.random.default_rng(0))
    sampler.warm_up()
    sampler.log_p[3] += 1000  # as on a spike, from which every step is refused
    assert chains_that_move(sampler.run(20)[0]) == 15
    assert chains_that_move(sampler.first_run(20)[0]) == 16
