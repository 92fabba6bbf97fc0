"""The release's number, apart from the package's front page, which names every layer."""

__version__ = "0.3.0"
