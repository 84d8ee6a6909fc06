"""What was understood of a log, in words."""

from tdlab.data.figures import figure
from tdlab.data.table import listed
from tdlab.data.transitions import Log

_MOST_LABELS = 6


def describe_log(log: Log) -> dict[str, str]:
    dataset, columns, returns = log.dataset, log.columns, log.returns
    features = [
        name
        if labels is None
        else f"{name} ({listed(labels) if len(labels) <= _MOST_LABELS else f'{len(labels):,} categories'})"
        for name, labels in zip(columns.names, columns.categories, strict=True)
    ]
    counts = zip(columns.actions, log.action_counts.tolist(), strict=True)
    lines = {
        "transitions": f"{len(dataset):,}",
        "features": listed(features, width=200),
        "actions": listed(
            [f"{label!s:.60}: {count:,} ({count / len(dataset):.1%})" for label, count in counts], width=200
        ),
        "episodes": f"{len(returns):,}, of which {dataset.terminated.sum():,} terminated",
        "their returns": f"mean {figure(returns.mean())}, from {figure(returns.min())} to {figure(returns.max())}",
    }
    if dataset.masks is not None:
        lines["masks"] = "from action_mask_0 and so on"
    return lines | {label: words for label, words in log.notes.items() if words}
