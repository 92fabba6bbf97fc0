"""The operator's window. It only views a run; `livetomo gui` starts it. Nothing here is public."""
