"""The order in which a study's trials run. A trial's position in it outlasts any extension of the run."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from simtrial.results.manifest import Manifest


class TrialKey(NamedTuple):
    """Names one trial. Variants and policies are numbered, since their names may not suit a file system."""

    variant: int
    policy: int
    replicate: int
    fold: int | None


class Order:
    """Orders trials replicate by replicate, so that a run cut short has paired trials to show."""

    def __init__(self, manifest: Manifest) -> None:
        self._names = [(each["name"], list(each["study"]["policies"])) for each in manifest["variants"]]
        self.first_replicate = [
            TrialKey(variant, policy, 0, fold)
            for variant, each in enumerate(manifest["variants"])
            for fold in (range(each["folds"]) if each["folds"] else [None])
            for policy in range(len(each["study"]["policies"]))
        ]
        self._has_folds = any(key.fold is not None for key in self.first_replicate)
        study, count = manifest["study"], len(self.first_replicate)
        self.total: int = count * study["replicates"]
        self.logged: int = count * study.get("keep_events", study["replicates"])
        """The trials before this position keep their logs."""

    def key(self, position: int) -> TrialKey:
        replicate, place = divmod(position, len(self.first_replicate))
        return self.first_replicate[place]._replace(replicate=replicate)

    def labels(self, key: TrialKey) -> dict[str, Any]:
        """The columns that name a trial in every table."""
        variant, policies = self._names[key.variant]
        labels = {"variant": variant, "policy": policies[key.policy], "replicate": key.replicate}
        return labels | ({"fold": key.fold or 0} if self._has_folds else {})

    def gaps(self, spans: Iterable[range]) -> list[range]:
        """The positions that ascending `spans` leave out."""
        ends = [0, *(end for span in spans for end in (span.start, span.stop)), self.total]
        return list(filter(None, map(range, ends[::2], ends[1::2])))
