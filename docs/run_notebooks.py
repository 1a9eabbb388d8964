"""Runs notebooks and stores their outputs, without the timings that would change every run."""

import sys

import nbclient
import nbformat

for path in sys.argv[1:]:
    nbformat.write(nbclient.execute(nbformat.read(path, 4), record_timing=False), path)
