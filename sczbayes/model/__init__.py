"""The NumPyro model. Read `joint` first: it calls the `terms` in turn, each of which changes a `state`."""
