"""A policy decides who is enrolled and which rule is learned. Studies reach these policies by kind."""

__all__: list[str] = []
