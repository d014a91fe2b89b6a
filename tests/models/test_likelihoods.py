import numpy as np
import pytest
import torch
from scipy import integrate, stats

from lisa_dist.config.schema import Model
from lisa_dist.models import likelihoods as lk
from lisa_dist.models.draws import Draws

N = 100_000


def draws(count=N):
    return Draws(torch.arange(count)).branch(1)


def full(value, count=N):
    return torch.full((count,), float(value))


def largest_cdf_gap(samples, cdf):
    points = np.unique(np.quantile(samples, np.linspace(0.001, 0.999, 200), method="lower"))
    return np.abs(np.searchsorted(np.sort(samples), points, "right") / len(samples) - cdf(points)).max()


@pytest.mark.parametrize("rate", [0.01, 0.7, 9.9, 10.1, 300, 1e6])
def test_poisson_draws_are_exact(rate):
    assert largest_cdf_gap(draws().poisson(full(rate)).numpy(), stats.poisson(rate).cdf) < 0.006


@pytest.mark.parametrize("shape", [0.1, 1, 7, 1e6])
def test_gamma_draws_are_exact(shape):
    assert largest_cdf_gap(draws().gamma(full(shape)).numpy(), stats.gamma(shape).cdf) < 0.006


def test_streams_are_uncorrelated_and_independent_of_their_batch():
    stream = draws(2000).split(8)
    values = torch.cat([stream.normal(), stream.normal()], 1)
    assert (torch.corrcoef(values.T) - torch.eye(16)).abs().max() < 0.1
    rates = torch.linspace(0.1, 50, 1000)
    assert torch.equal(draws(1000).poisson(rates)[500:], draws(1000)[500:].poisson(rates[500:]))


@pytest.mark.parametrize(("mu", "alpha"), [(0.3, 2.0), (40, 0.1), (1e6, 1e-3)])
def test_negative_binomial_matches_scipy(mu, alpha):
    reference = stats.nbinom(1 / alpha, 1 / (1 + alpha * mu))
    values = reference.ppf([0.01, 0.5, 0.99])
    ours = lk.NegativeBinomial(full(mu, 3), full(alpha, 3)).log_prob(torch.tensor(values).float())
    np.testing.assert_allclose(ours, reference.logpmf(values), atol=1e-4)
    assert largest_cdf_gap(lk.NegativeBinomial(full(mu), full(alpha)).sample(draws()).numpy(), reference.cdf) < 0.006


def test_the_scale_enters_as_the_method_says():
    made = lk.NegativeBinomial.from_output(torch.tensor([0.3, -1.0]), torch.tensor(16.0), Model())
    np.testing.assert_allclose([made.mu, made.alpha], [16 * np.log1p(np.exp(0.3)), np.log1p(np.exp(-1)) / 4], rtol=1e-4)


@pytest.mark.parametrize(
    ("ours", "reference"),
    [(lk.Gaussian(full(3), full(2)), stats.norm(3, 2)), (lk.StudentT(full(3), full(2), full(4)), stats.t(4, 3, 2))],
)
def test_real_valued_likelihoods_match_scipy(ours, reference):
    values = torch.linspace(-20, 20, N)
    np.testing.assert_allclose(ours.log_prob(values), reference.logpdf(values), rtol=1e-4)
    assert largest_cdf_gap(ours.sample(draws()).numpy(), reference.cdf) < 0.006


@pytest.mark.parametrize(("mu", "phi", "power"), [(0.3, 1, 1.3), (5, 2, 1.1), (20, 0.5, 1.5), (2000, 0.05, 1.3)])
def test_tweedie_integrates_to_one_with_the_stated_moments(mu, phi, power):
    variance = phi * mu**power
    y = np.linspace(max(1e-7, mu - 12 * variance**0.5), mu + 25 * variance**0.5, 20_001)
    density = lk.Tweedie(full(mu, len(y)), full(phi, len(y)), power).log_prob(torch.tensor(y)).exp().numpy()
    zero = lk.Tweedie(full(mu, 1), full(phi, 1), power).log_prob(torch.zeros(1)).exp().item()
    assert zero + integrate.simpson(density, x=y) == pytest.approx(1, abs=1e-4)
    assert integrate.simpson(density * y, x=y) == pytest.approx(mu, rel=1e-4)
    samples = lk.Tweedie(full(mu), full(phi), power).sample(draws())
    assert (samples == 0).float().mean() == pytest.approx(zero, abs=0.006)
    assert [samples.mean().item(), samples.var().item()] == pytest.approx([mu, variance], rel=0.04)


def test_inflated_beta_matches_scipy_between_its_masses():
    weights = torch.tensor([0.2, 0.5, 0.3]).log().expand(3, 3)
    ours = lk.InflatedBeta(weights, full(2, 3), full(5, 3)).log_prob(torch.tensor([0, 1, 0.4])).exp()
    np.testing.assert_allclose(ours, [0.2, 0.5, 0.3 * stats.beta(2, 5).pdf(0.4)], rtol=1e-5)


@pytest.mark.parametrize("name", lk.LIKELIHOODS)
def test_parameters_are_recovered_from_samples(name):
    likelihood, count = lk.LIKELIHOODS[name], 20_000
    truth = torch.tensor([1.0, -1.0, -1.5, 0.5, 1.0])[: likelihood.width]

    def made(raw):
        return likelihood.from_output(raw.expand(count, -1), full(30, count), Model())

    samples, raw = made(truth).sample(draws(count)), torch.zeros_like(truth, requires_grad=True)
    optimizer = torch.optim.LBFGS([raw], max_iter=60, line_search_fn="strong_wolfe")

    def loss():
        optimizer.zero_grad()
        value = -made(raw).log_prob(samples).mean()
        value.backward()
        return value

    optimizer.step(loss)
    found = raw.detach()
    if name == "beta":  # a softmax's inputs are known only up to a constant
        found[:3] += truth[0] - found[0]
    if name == "student_t":  # compared as degrees of freedom, which barely move with a negative output
        found[2], truth[2] = made(found).df[0], made(truth).df[0]
    np.testing.assert_allclose(found, truth, atol=0.2)
