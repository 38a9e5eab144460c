"""A spec key by key: what it states, and whether it still describes a saved run."""

import hashlib
from collections.abc import Collection, Iterator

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


def is_under(key: str, names: Collection[str]) -> bool:
    """Whether these name the dotted key, or its whole section."""
    return key in names or key.partition(".")[0] in names


def stated(spec: Spec, but: Collection[str] = ()) -> dict[str, JsonValue]:
    """The settings that are not at their defaults, as a TOML file would state them."""
    usual, settings = by_key(Spec(life_history=spec.life_history)), dict[str, JsonValue]()
    for key, value in by_key(spec).items():
        if value not in (usual.get(key), None) and not is_under(key, but):
            name, _, within = key.partition(".")
            section = settings.get(name)
            section = section if isinstance(section, dict) else {}
            settings[name] = _without_nulls(section | {within: value} if within else value)
    return settings


def _without_nulls(value: JsonValue) -> JsonValue:
    """TOML has none, and leaves the key out."""
    if isinstance(value, dict):
        return {key: _without_nulls(each) for key, each in value.items() if each is not None}
    return [_without_nulls(each) for each in value] if isinstance(value, list) else value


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
