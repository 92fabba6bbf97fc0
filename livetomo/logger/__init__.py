"""The processes that log a run: a recorder, its analyser, and a plotter."""
