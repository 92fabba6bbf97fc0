"""From effects to the MaxLike state and its confidence tube."""
