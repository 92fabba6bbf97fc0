"""What several tests of the window do."""

import csv
from pathlib import Path

from livetomo.client.own_run import OwnRun


def showing(console, publisher, config, records, **more):
    window = console.open(OwnRun(config, Path("run"), ["--connect", publisher.address]))
    publisher.send(records, **more)
    console.shows(window, len(records))
    return window


def exported(window, key):
    save_as(window, f"export {key}", "table.csv")
    return list(csv.DictReader(Path("table.csv").read_text().splitlines()))


def save_as(window, command, name):
    window.commands[command].trigger()
    window.dialog.fileSelected.emit(name)
    window.dialog.reject()
