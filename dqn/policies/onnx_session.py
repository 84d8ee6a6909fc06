"""Running an ONNX model, to check it."""

from typing import Any


def session_for(model: bytes) -> Any:
    """On the CPU, and with no log but of errors."""
    import onnxruntime

    quiet = onnxruntime.SessionOptions()
    quiet.log_severity_level = 3
    return onnxruntime.InferenceSession(model, quiet, ["CPUExecutionProvider"])
