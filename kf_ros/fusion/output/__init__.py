"""From a belief to an `Estimate`. Nothing here changes the belief."""
