"""Loads the backend named, and exits with the reason if it does not work."""

import sys

from wattpace.kernels.backends import load
from wattpace.kernels.backends.base import BackendError

try:
    load(sys.argv[1])
except BackendError as error:
    sys.exit(str(error))
