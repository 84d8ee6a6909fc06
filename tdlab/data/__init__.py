"""Logs in the application's terms: an environment's or a policy's, a run's summary, and writing them."""
