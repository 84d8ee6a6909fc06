"""The config: its schema, its checks, and the step from Hydra's composed config to typed objects."""
