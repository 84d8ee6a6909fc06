"""The kernels' form of a network's head."""

from dqn.engines.fused.heads.categorical import CategoricalHead, categorical_head
from dqn.engines.fused.heads.quantile import QuantileHead, quantile_head
from dqn.engines.fused.heads.scalar import ScalarHead
from dqn.networks.heads import Head

FlatHead = ScalarHead | CategoricalHead | QuantileHead


def describe_head(head: Head, batch_size: int, rule: object = None) -> FlatHead:
    """It follows the atoms as they change. Without a rule, it serves only for `expected_return`."""
    if head.atoms is not None:
        return categorical_head(head.atoms.numpy(), batch_size)
    if head.distribution.kind == "quantile":
        return quantile_head(getattr(rule, "kappa", 1.0), batch_size)
    return ScalarHead(huber=getattr(rule, "loss", None) == "huber")
