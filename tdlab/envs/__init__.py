"""Making the environment or the finite model that a config names."""
