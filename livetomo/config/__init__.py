"""From a TOML file, a preset or a dict to a checked `Config`: units, expressions and states."""
