"""Which networks and rules the kernels compute exactly. Whatever is not positively recognized here runs on torch."""

from torch import nn

from dqn.networks.architecture import MINATAR
from dqn.networks.module import architecture_of
from dqn.networks.recognition import why_gradient_differs, why_not_as_built
from dqn.plugins.plugin import name_of
from dqn.rules import BCQ, C51, CQL, BehaviourCloning, Munchausen, QLambda, QLearning, QuantileRegression
from dqn.rules.interface import Rule
from dqn.settings import Distribution

# These exact types, since a subclass may compute something else.
_RULES = (QLearning, QLambda, Munchausen, C51, QuantileRegression, CQL, BCQ, BehaviourCloning)


def why_no_kernels(network: nn.Module, distribution: Distribution) -> str | None:
    """Why the kernels can't make this network's passes, or None if they can."""
    own = architecture_of(network)
    lacking = {
        "the network with memory takes images": own.recurrent and own.has_images,
        "the network with memory takes a set": own.recurrent and own.rows,
        "the network with memory has embeddings": own.recurrent and own.codes,
        "the network with memory has noise": own.recurrent and own.noise is not None,
        "the network with memory has no hidden layer": own.recurrent and not own.hidden,
        "the ensemble has memory": own.members > 1 and own.recurrent,
        "the observations have more than an image": own.designs and len(own.inputs) > 1,
        "the network is the Nature CNN": any(design != MINATAR for design in own.designs),
        "the ensemble's observations are images": own.members > 1 and own.has_images,
        "the ensemble's observations are sets": own.members > 1 and own.rows,
        "the ensemble has embeddings": own.members > 1 and own.codes,
        "the ensemble has noise": own.members > 1 and own.noise is not None,
        f"the network's atoms={own.atoms} don't fit distribution.kind={distribution.kind}": (
            distribution.kind == "implicit" or own.atoms != distribution.size
        ),
    }
    reason = next((words for words, applies in lacking.items() if applies), None)
    return why_not_as_built(network) or reason or why_gradient_differs(network)


def why_no_burst_kernel(network: nn.Module, rule: Rule, *, factored: bool) -> str | None:
    """What keeps a whole update of a network that has kernels out of them, so that autograd is left with the loss."""
    if type(rule) not in _RULES:
        return f"the rule {name_of(rule)}"
    if factored and type(rule) not in (QLearning, QLambda):
        return f"factored actions with the rule {name_of(rule)}"
    return f"the rule {name_of(rule)} on sequences" if architecture_of(network).recurrent else None


def why_not_fusable(network: nn.Module, distribution: Distribution, rule: Rule, *, factored: bool) -> str | None:
    """Why the fused engine can't train this network by this rule, or None if it can unless the rule's trial objects."""
    if distribution.kind == "implicit":
        return "fused has no kernel for implicit quantiles"
    if reason := why_no_kernels(network, distribution):
        return f"fused runs only the built-in MLP, small CNN and network for sets, and {reason}"
    own, lacking = architecture_of(network), why_no_burst_kernel(network, rule, factored=factored)
    if lacking and (own.members > 1 or own.noise is not None):
        return f"fused has no kernel for {lacking} {'in an ensemble' if own.members > 1 else 'with noisy layers'}"
    return None
