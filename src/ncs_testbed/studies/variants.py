"""The compensators that a comparison or a sweep sets side by side."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import designer_of
from ncs_testbed.experiment.schema import (
    ComparedSpec,
    CompensatorSpec,
    PublishedSpec,
)
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.system import System
from ncs_testbed.files.fields import KeyMistake, nearest
from ncs_testbed.files.words import spelled_as

MAX_VARIANTS = 8


@dataclass(frozen=True)
class Variant:
    name: str
    spec: CompensatorSpec
    published: PublishedSpec | None = None
    remark: str | None = None

    def designed_for(self, setup: Setup) -> Setup:
        """The same loop, timing and seed with this compensator."""
        block = self.spec.model_dump(mode="json", exclude_none=True)
        try:
            controller = designer_of(setup).controller(self.spec)
        except KeyMistake as error:
            raise InputError(f"{error.key}: {error}") from None
        experiment = {**setup.experiment, "compensator": block}
        return replace(setup, controller=controller, experiment=experiment)


def stated_spec(setup: System) -> CompensatorSpec:
    return CompensatorSpec.model_validate(setup.experiment["compensator"])


def variants_of(
    setup: System, names: Sequence[str] = (), types: Iterable[str] = COMPENSATORS
) -> list[Variant]:
    """The experiment's `compare` list, or else every type. `names` picks among both."""
    stated = stated_spec(setup)
    by_type = [
        Variant(kind, stated if kind == stated.type else CompensatorSpec(type=kind))
        for kind in types
    ]
    listed = _listed([ComparedSpec(**entry) for entry in setup.experiment.get("compare", ())])
    if not names:
        return listed or by_type
    known = {variant.name: variant for variant in (*by_type, *listed)}
    names = [str(spelled_as(name, known)) for name in names]
    for name in names:
        if name not in known:
            raise InputError(f"--compensators: there is no {name[:60]!r}; {nearest(name, known)}")
    if len(set(names)) > MAX_VARIANTS:
        raise InputError(f"--compensators: the limit is {MAX_VARIANTS} at a time")
    return [known[name] for name in dict.fromkeys(names)]


def _listed(entries: Sequence[ComparedSpec]) -> list[Variant]:
    counts = Counter(entry.name or entry.type for entry in entries)
    variants: dict[str, Variant] = {}
    for place, entry in enumerate(entries, start=1):
        name = entry.name or entry.type
        while counts[name] > 1 or name in variants:
            name += f" ({place})"
        keys = entry.model_dump(mode="json", include=set(CompensatorSpec.model_fields))
        variants[name] = Variant(name, CompensatorSpec(**keys), entry.published, entry.remark)
    return list(variants.values())
