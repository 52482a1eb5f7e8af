"""Writes `report.html`."""

from pathlib import Path

from simtrial.results.folder import write_whole
from simtrial.results.stored import Results


def write_report(results: Results) -> Path:
    path = results.folder / "report.html"
    write_whole(path, f'<!doctype html><meta charset="utf-8">{results._repr_html_()}'.encode())
    return path
