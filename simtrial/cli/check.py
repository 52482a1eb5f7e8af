"""`simtrial check`."""


def check(policy: str) -> None:
    """Hold a policy to the invariants."""
    raise NotImplementedError
