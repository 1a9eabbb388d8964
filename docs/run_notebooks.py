"""Runs notebooks and stores their outputs, without the timings and progress bars that vary."""

import sys

import nbclient
import nbformat

for path in sys.argv[1:]:
    notebook = nbclient.execute(nbformat.read(path, 4), record_timing=False)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [each for each in cell.outputs if not each.get("text", "").startswith("\r")]
    nbformat.write(notebook, path)
