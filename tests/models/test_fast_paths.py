"""Each hand-tuned loop against the plain network."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from torch import nn

from lisa_dist.data.groups import singles
from lisa_dist.data.shard import UNIT, Track
from lisa_dist.features.cutter import Cutter
from lisa_dist.models import rollout
from lisa_dist.models.deepar import WORTH_UNROLLING
from lisa_dist.models.draws import Draws, EvenDraws
from lisa_dist.models.likelihoods import NegativeBinomial
from lisa_dist.models.poisson import poisson_quantile
from lisa_dist.models.pretrained.features import featurise, needed_periods
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.models.pretrained.scaling import Scaling
from lisa_dist.models.pretrained.totals import Total
from lisa_dist.models.unrolled import unrolled
from lisa_dist.runtime.process_group import ProcessGroup, _has_bfloat16
from lisa_dist.training.loop import Fit, Session, optimise
from lisa_dist.training.sampler import WindowSampler
from tests.support import LEVELS, fit, predict, shard_of


@pytest.fixture(scope="module")
def wandering():
    """Series whose level wanders, so that a path's past matters, and a DeepAR that has learned so."""
    random = np.random.default_rng(0)
    shard = shard_of(random.poisson(30 * np.exp(random.normal(0, 0.15, (200, 40)).cumsum(1))))
    return shard.take(np.arange(12)), fit(shard, model__layers=2, model__lags=[], model__covariates=[])


@pytest.mark.skipif(not _has_bfloat16("cpu"), reason="this CPU has no bfloat16, and training does not use it there")
def test_bfloat16_gives_nearly_the_plain_loss_and_gradient(wandering):
    shard, stored = wandering
    model, windows = stored.build().train(), Cutter(shard, stored.card.encoder, 12, 4).cut(singles(shard), 30)
    results = []
    for model.may_use_bfloat16 in (False, True):
        loss = model(windows).sum()
        results.append(
            (loss.item(), torch.cat([g.flatten() for g in torch.autograd.grad(loss, model.lstm.parameters())]))
        )
    (plain, plain_gradient), (reduced, reduced_gradient) = results
    assert reduced != plain and reduced == pytest.approx(plain, rel=2e-3)
    assert torch.cosine_similarity(plain_gradient, reduced_gradient, 0) > 0.99


@pytest.mark.parametrize("kind", ["deepar", "mqrnn", "gru_maf", "mlp"])
def test_on_a_gpu_no_layer_of_these_networks_leaves_float32(kind, monkeypatch):
    """There is no GPU here, so this watches the switch that its kernels would obey."""
    shard = shard_of(np.random.default_rng(0).gamma(2, 1, (8, 30)))
    stored = fit(shard, model__kind=kind, train__steps=1)
    model, switches = stored.build(), set()
    cutter = stored.card.cutter(shard)

    class OnGpu(ProcessGroup):
        def offer_bfloat16(self, network, mixed):
            ProcessGroup(torch.device("cuda")).offer_bfloat16(network, mixed)

    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda **how: True)
    for layer in model.modules():
        layer.register_forward_pre_hook(lambda *call: switches.update(map(torch.is_autocast_enabled, ("cpu", "cuda"))))
    sampler = WindowSampler(cutter, stored.card.groups(shard), 1, 1)
    optimise(model, lambda leg: sampler, Fit("fit", 1, 0.01, 4, 0), Session(OnGpu()))
    assert model.may_use_bfloat16 and switches == {False}


def test_few_even_paths_give_the_quantiles_of_plain_sampling_with_less_error(wandering):
    shard, stored = wandering
    model, windows = stored.build(), Cutter(shard, stored.card.encoder, 12, 4).cut(singles(shard), shard.length - 1)

    @torch.no_grad()
    def plainly(samples):
        """The whole network again at each step, and torch's own sampler."""
        many = replace(windows, **{name: part.repeat_interleave(samples, 0) for name, part in vars(windows).items()})
        for step in range(4):
            states, _ = model.lstm(model.inputs(many, torch.ones_like(many.observed)))
            drawn = model._distribution(model.head(states[12 + step]), many.scale[:, 0])
            many.future_target[:, step] = torch.poisson(torch._standard_gamma(1 / drawn.alpha) * drawn.alpha * drawn.mu)
        return np.moveaxis(np.quantile(many.future_target.view(12, samples, 4), LEVELS[:3], axis=1), 0, 2)

    torch.manual_seed(0)
    truth = plainly(4000)
    allowed = np.abs(plainly(200) - truth).mean()
    for paths in (True, False):
        error = predict(stored, shard, LEVELS[:3], paths=paths).quantiles - truth
        assert np.abs(error).mean() < allowed and abs(error.mean()) < 0.01 * truth.mean()


def test_each_even_draw_alone_has_the_right_distribution():
    draws = EvenDraws(Draws(torch.arange(30_000)).branch(1), repeats=2, paths=3)
    draws.deal(torch.rand(30_000, 3))
    values = NegativeBinomial(*torch.tensor([9.0, 0.5]).view(2, 1, 1, 1).expand(2, 30_000, 1, 3)).sample(draws)
    counts = np.arange(60)
    shares = (values.flatten(1)[..., None].numpy() <= counts).mean(0)
    assert np.abs(shares - stats.nbinom(2, 2 / 11).cdf(counts)).max() < 0.012


@pytest.mark.parametrize("rate", [0, 0.01, 0.7, 6.9, 7, 13, 300])
def test_the_poisson_quantile_is_scipys(rate):
    levels = torch.linspace(0.001, 0.999, 4001)
    reference = stats.poisson(rate).ppf(levels.double().numpy())
    error = poisson_quantile(levels, torch.full_like(levels, rate)).numpy() - reference
    assert np.abs(error).max() <= 1 and np.count_nonzero(error) <= 2  # a level within rounding of a step


@pytest.mark.parametrize(("layers", "series"), [(1, 1), (2, 7), (3, 200)])
@torch.no_grad()
def test_the_rollout_steps_as_the_plain_lstm_does(layers, series):
    torch.manual_seed(0)
    paths, size = 90, 8  # 200 series then fill several tiles and a part of one more
    lstm, head = nn.LSTM(5, size, layers), nn.Linear(size, 2)
    hidden, cell = torch.randn(2, layers, series, size)
    shared = torch.randn(4, series, 3)
    fast = rollout.Rollout(lstm, head, hidden, cell, shared, paths)
    state = (hidden.repeat_interleave(paths, 1), cell.repeat_interleave(paths, 1))
    for step in range(4):
        lags = [torch.randn(series, paths), torch.randn(series, 1)]
        inputs = [*(lag.expand(-1, paths).reshape(-1, 1) for lag in lags), shared[step].repeat_interleave(paths, 0)]
        output, state = lstm(torch.cat(inputs, 1)[None], state)
        torch.testing.assert_close(
            fast.advance(step, lags), head(output[0]).view(series, paths, 2), atol=1e-5, rtol=1e-4
        )


def test_a_total_that_is_read_once_gives_what_it_would_for_each_series():
    shard = shard_of(np.random.default_rng(0).poisson(5, (6, 40)))
    shard = replace(shard, totals={UNIT: Track(shard.target.sum(0)[None], np.zeros(6, int))})
    stored = fit(shard, model__kind="auto", train__steps=3, train__validation=0)
    member, cutter = stored.build().parts[0].eval(), stored.card.cutter(shard)
    windows = cutter.cut(singles(shard), 39)
    assert member.network.totals and windows.long_totals[..., -1].nan_to_num().std(0).max() == 0
    origins = np.array([*[39] * 6, 30])
    mixed = cutter.cut(np.array([*range(6), 0])[:, None], origins)
    with torch.no_grad():
        torch.testing.assert_close(member.grid(windows, None), member.grid(mixed, None)[:6], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("freq", FREQUENCIES)
@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.45, 0.999])
def test_a_short_historys_features_are_those_of_the_whole_memory(freq, share):
    memory, random = FREQUENCIES[freq].memory, np.random.default_rng(0)
    first, steps = memory - int(share * memory), torch.arange(1, 41)
    values = torch.from_numpy(random.poisson(random.gamma(1, 5, (3, 9, 1)), (3, 9, memory)).astype(np.float32))
    values[torch.from_numpy(random.random(values.shape) < 0.1)] = torch.nan
    values[0, 1], values[0, 2] = 0, torch.nan
    values[..., :first], values[0, 3:, : first + 5] = torch.nan, torch.nan
    scaling, length = Scaling.of(values[0], freq), needed_periods([*values], freq)

    def features(history, *totals):
        return vars(featurise(history, scaling, freq, steps, [Total.of(own, freq, steps) for own in totals]))

    assert length < memory or share > 0.9
    torch.testing.assert_close(features(*values[..., -length:]), features(*values), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("layers", [1, 3])
def test_the_unrolled_lstm_has_the_plain_ones_states_and_gradients(layers):
    torch.manual_seed(0)
    lstm = nn.LSTM(7, 6, layers).double()
    varying, static = (torch.randn(size, dtype=torch.double, requires_grad=True) for size in ((9, 4, 5), (5, 3)))
    plain = lstm(torch.cat([varying.mT, static.expand(9, -1, -1)], 2))[0].mT
    ours, direction = unrolled(lstm, varying, static), torch.randn_like(plain)
    torch.testing.assert_close(ours, plain)
    inputs = [varying, static, *lstm.parameters()]
    torch.testing.assert_close(*(torch.autograd.grad(states, inputs, direction) for states in (ours, plain)))


@pytest.mark.parametrize("loss_range", ["window", "prediction"])
def test_deepar_has_the_same_loss_for_a_batch_that_is_unrolled(loss_range):
    shard = shard_of(np.random.default_rng(0).poisson(5, (WORTH_UNROLLING, 30)))
    stored = fit(shard, model__layers=2, model__dropout=0, model__loss_range=loss_range, train__steps=2)
    model, windows = stored.build(), stored.card.cutter(shard).cut(singles(shard), 20)
    plain = model.eval()(windows)
    model.train().covariates.eval()
    torch.testing.assert_close(model(windows), plain, rtol=1e-4, atol=1e-4)
