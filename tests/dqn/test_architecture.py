"""The passes that are made from one description of the layers agree with each other, and with torch's own layers."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional

from dqn.networks.architecture import Architecture
from dqn.networks.module import module_for
from dqn.networks.on_arrays import ArrayNetwork

ARCHITECTURES = st.builds(
    Architecture,
    inputs=st.sampled_from([((4,),), ((2, 8, 9),), ((1, 36, 40),), ((1, 8, 2), (3, 8, 8), (5,))]),
    actions=st.integers(1, 4),
    atoms=st.just(3),
    kind=st.sampled_from(["categorical", "quantile", "implicit"]),
    hidden=st.sampled_from([(), (5,), (5, 6, 7)]),
    layer_norm=st.booleans(),
    dueling=st.booleans(),
    noise=st.sampled_from([None, 0.5]),
    width=st.sampled_from([None, 6]),
    recurrent=st.sampled_from([None, "gru", "lstm"]),
    memory=st.just(4),
    members=st.integers(1, 3),
    prior_scale=st.just(2.0),
)


def on_arrays(module):
    return ArrayNetwork(module.architecture, {name: each.numpy() for name, each in module.state_dict().items()}, [])


@given(ARCHITECTURES)
def test_the_numpy_pass_is_that_of_the_torch_module(own):
    torch.manual_seed(0)
    module = module_for(own).requires_grad_(False)
    for parameter in module.parameters():
        parameter += 0.1 * torch.randn_like(parameter)
    inputs, state = [torch.randn(2, *shape) for shape in own.inputs], torch.randn(2, own.state_size)
    levels = torch.rand(1, 5) if own.kind == "implicit" else None
    output, after = module.step(inputs, state, levels)
    assert output.shape == (own.members * 2, own.actions * (3 if levels is None else 5))

    given = [each.movedim(1, -1).numpy() for each in inputs], state.numpy(), None if levels is None else levels.numpy()
    found, found_after = on_arrays(module)(*given)
    np.testing.assert_allclose(found, output, atol=2e-3, rtol=1e-3)
    if own.recurrent:
        np.testing.assert_allclose(found_after, after, atol=1e-4)
    if own.members > 1:
        np.testing.assert_allclose(on_arrays(module)(*given, 1)[0], output[2:4], atol=2e-3, rtol=1e-3)


def test_the_batched_members_are_separate_networks_plus_their_priors():
    torch.manual_seed(0)
    own, shown = Architecture(((4,),), 3, hidden=(6,), layer_norm=True, members=5, prior_scale=2), torch.randn(7, 4)
    module = module_for(own).requires_grad_(False)
    for member, found in enumerate(module.step([shown], None, None)[0].split(7)):
        weight, bias, gain, shift = (each[member] for each in module.layers[0].parameters())
        lower, lower_bias, upper, upper_bias = (each[member] for each in own.prior_tensors(module.priors).values())
        hidden = functional.layer_norm(shown @ weight.T + bias, (6,), gain, shift).relu()
        prior = (shown @ lower.T + lower_bias).relu() @ upper.T + upper_bias
        expected = hidden @ module.head.weight[member].T + module.head.bias[member] + 2 * prior
        np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("core", ["lstm", "gru"])
@pytest.mark.parametrize("times", [1, 3])
def test_the_core_is_torchs_own_on_the_encoding_and_the_last_action(core, times):
    module = module_for(Architecture(((4,),), 3, recurrent=core, memory=8)).requires_grad_(False)
    encoded, last_actions, state = torch.randn(times, 2, 4), torch.randn(times, 2, 3), torch.randn(2, 1, 2, 8)
    before = tuple(state) if core == "lstm" else state[0]
    hidden, after = module.core(torch.cat([encoded, last_actions], dim=2), before)
    features, found = module.remember(encoded.flatten(0, 1), last_actions, torch.cat(tuple(before), dim=-1).view(2, -1))
    torch.testing.assert_close(features, torch.cat([encoded, hidden], dim=2).flatten(0, 1))
    torch.testing.assert_close(found, torch.cat(tuple(after), dim=-1).view(2, -1))
