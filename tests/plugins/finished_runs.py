"""What two runs must agree on, if one of them was stopped and resumed."""

import json
from pathlib import Path

from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader


def learned(run):
    """Everything but the times."""
    rows = [line.split(",") for line in Path(run, "metrics.csv").read_text().splitlines() if ",time/" not in line]
    result = json.loads(Path(run, "result.json").read_text())
    files = {
        name: Path(run, name).read_bytes() for name in ("policy.safetensors", "best_policy.safetensors", "episodes.csv")
    }
    return (
        files,
        [[row[0], *row[2:]] for row in rows],
        {key: result[key] for key in result if "seconds" not in key and key != "versions"},
    )


def steps_in_tensorboard(run, tag):
    """As written, without the purging that would hide a curve that doubles back."""
    events = (event for path in sorted(Path(run).glob("events.*")) for event in LegacyEventFileLoader(str(path)).Load())
    return [event.step for event in events if any(value.tag == tag for value in event.summary.value)]
