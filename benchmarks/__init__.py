"""Accuracy, speed and memory on the reference takes: see docs/internals/development.md."""

import os

# A benchmark that runs a job twice means to measure it twice.
os.environ["RIGTRACE_CACHE_MB"] = "0"
