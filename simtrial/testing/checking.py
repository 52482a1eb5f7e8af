"""`check` and `invariant_tests`, for a plug-in of any family."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, cast

from threadpoolctl import threadpool_limits

from simtrial.contracts.component import Component
from simtrial.errors import InputError, suggest
from simtrial.parsing import kinds
from simtrial.protocol.messages import about
from simtrial.testing.examination import Examination, Verdict
from simtrial.testing.families import FAMILIES
from simtrial.testing.family import Family

EXAMPLES = 10


def check(
    policy: Any, *, examples: int = EXAMPLES, seed: int = 0, covariates: Sequence[str] = ()
) -> list[Verdict]:
    """A verdict on each invariant of a plug-in's family, from about `examples` generated studies apiece.

    `policy` is a policy, an estimator, a population or a monitor: a kind, a table of `kind` and options, a
    class or an instance. `covariates` names the generated covariates, for one that asks for some by name.
    """
    if examples < 1:
        raise InputError(f"examples is {examples}. Give 1 or more.")
    family = _family_of(policy)
    with about(family.noun):
        chosen = family.base.model_validate(_with_examples(policy, family))
    with threadpool_limits(limits=1):
        subject, caution = family.prepare(chosen, tuple(covariates))
        return Examination(family.invariants, subject, examples, seed).verdicts(caution)


def invariant_tests(
    policy: Any, *, examples: int = EXAMPLES, seed: int = 0, covariates: Sequence[str] = ()
) -> Callable[[str], None]:
    """A pytest case for each invariant: `test_mine = invariant_tests(Mine)`. The arguments are `check`'s."""
    import pytest

    @cache
    def verdicts() -> dict[str, Verdict]:
        found = check(policy, examples=examples, seed=seed, covariates=covariates)
        return {verdict.invariant: verdict for verdict in found}

    @pytest.mark.parametrize("invariant", [each.name for each in _family_of(policy).invariants])
    def test(invariant: str) -> None:
        verdict = verdicts()[invariant]
        if verdict.status in ("blocked", "not claimed"):
            pytest.skip(str(verdict))
        if not verdict.ok:
            pytest.fail(str(verdict), pytrace=False)

    return test


def _with_examples(plug_in: Any, family: Family[Any]) -> Any:
    """A required option that is not given takes the first of its field's `examples`, as `looks` does."""
    if isinstance(plug_in, family.base):
        return plug_in
    table = dict(plug_in) if isinstance(plug_in, Mapping) else {"kind": plug_in}
    fields = cast(type[Component], kinds.find(family.base.family, table["kind"])).model_fields.items()
    return {name: each.examples[0] for name, each in fields if each.is_required() and each.examples} | table


def _family_of(plug_in: Any) -> Family[Any]:
    """A name that several families have goes to the first."""
    kind = plug_in.get("kind") if isinstance(plug_in, Mapping) else plug_in
    if kind is None:
        raise InputError("the plug-in needs a `kind`. Give a name, or 'file.py:Class'.")
    if isinstance(kind, str):
        named = {name: each for each in FAMILIES[::-1] for name in kinds.installed(each.base.family)}
        if kind in named:
            return named[kind]
        if not (":" in kind or kind.endswith(".py")):
            raise InputError(
                f"unknown kind {kind!r}. {suggest(kind, named)} Name your own as 'file.py:Class'."
            )
        kind = kinds.find(FAMILIES[0].base.family, kind)
    kind = kind if isinstance(kind, type) else type(kind)
    for family in FAMILIES:
        if issubclass(kind, family.base):
            return family
    bases = " or ".join(f"simtrial.{family.noun.capitalize()}" for family in FAMILIES)
    raise InputError(f"the class {kind.__name__} must inherit from {bases}.")
