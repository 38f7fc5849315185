"""Importing what only an extra installs."""

import importlib
from typing import Any

from wattpace.errors import WattpaceError


def need(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        advice = f"in wattpace's folder, run `pip install '.[{extra}]'`"
        raise WattpaceError(f"this needs {module.partition('.')[0]}: {advice}") from error
