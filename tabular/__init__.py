"""The home of finite models and their solvers. It exports nothing in this release."""

__all__: list[str] = []
