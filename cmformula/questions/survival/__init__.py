"""A time to an event: how it is described, its times of comparison, and its cautions."""
