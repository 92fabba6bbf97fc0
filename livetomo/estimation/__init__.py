"""From effects to an `Estimate`: the likelihood, MaxLike, the tubes, and `Tomograph`."""
