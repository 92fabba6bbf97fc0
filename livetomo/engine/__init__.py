"""The engine behind every mode: subscriber, journal, analysis and status socket."""
