"""Many runs from one command: grids and searches, on any of Hydra's launchers."""
