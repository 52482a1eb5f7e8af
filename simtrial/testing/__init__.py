"""Checks plug-ins against invariants, generates studies for property tests, and audits stored logs."""

from simtrial.testing.auditing import AuditFinding, audit
from simtrial.testing.checking import CheckResult, check, invariant_tests
from simtrial.testing.strategies import operations, populations, studies

# These are the names under which the two classes were first released.
Finding = AuditFinding
Verdict = CheckResult

__all__ = ["Finding", "Verdict", "audit", "check", "invariant_tests", "operations", "populations", "studies"]
