"""Whether a spec still describes a saved run, key by key."""

import hashlib
from collections.abc import Iterator

from pydantic import BaseModel, JsonValue

from strayfit.spec import Spec
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.files import digest_of


def by_key(spec: Spec) -> dict[str, JsonValue]:
    """Every setting under its dotted key, such as "projection.low_fraction"."""

    def within(section: BaseModel, values: JsonValue, path: str) -> Iterator[tuple[str, JsonValue]]:
        assert isinstance(values, dict)
        for key, value in values.items():
            # A prior is one setting, as is each hypothesis or file in a list.
            if isinstance(part := getattr(section, key), BaseModel) and not path:
                yield from within(part, value, f"{key}.")
            else:
                yield path + key, value

    return dict(within(spec, spec.model_dump(mode="json"), ""))


def as_given(given: Spec, used: Spec) -> dict[str, JsonValue]:
    """The settings that a flag or the data changed, with the values that the spec gave them."""
    after = by_key(used)
    return {key: value for key, value in by_key(given).items() if value != after.get(key)}


def edited_keys(spec: Spec, run: RunOutputs) -> list[str]:
    """The keys whose value is neither what the run was given nor what it used."""
    now, used = by_key(spec), by_key(run.spec)
    given = used | run.provenance["given"]
    return [key for key in now | used if now.get(key) not in (used.get(key), given.get(key))]


def edited_tables(spec: Spec, run: RunOutputs) -> list[str]:
    """The spec's files that are not as the run read them. One that is absent is not edited."""
    read = run.provenance["checksums"]
    sources = [source for _, own in spec.data for source in own]
    names = [source.path for source in sources if source.text is None]
    paths = {name: spec.folder / name for name in names}
    if spec.assessment:
        paths |= {name: spec.folder / name for name in read if name not in paths}
    digests = {name: digest_of(path) for name, path in paths.items() if path.is_file()}
    for source in sources:
        if source.text is not None:
            digests[source.path] = hashlib.sha256(source.text.encode(errors="replace")).hexdigest()
    return [name for name, digest in digests.items() if digest not in read.values()]
