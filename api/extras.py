"""Importing what only an extra installs."""

import importlib
import os
from typing import Any

from wattpace.errors import WattpaceError


def load(module: str) -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # Or ONNX Runtime reports to Microsoft, on Linux too.
    return importlib.import_module(module)


def need(module: str, extra: str) -> Any:
    try:
        return load(module)
    except ImportError as error:
        advice = f"in wattpace's folder, run `pip install '.[{extra}]'`"
        raise WattpaceError(f"this needs {module.partition('.')[0]}: {advice}") from error
