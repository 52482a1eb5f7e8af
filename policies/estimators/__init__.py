"""An estimator models each arm's mean outcome. Studies reach these estimators by kind."""

__all__: list[str] = []
