"""Questions that a file raises, with answers that can be pasted into the spec."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from strayfit.spec import Source
from strayfit.support.errors import InputError

# A file's options, as the spec gives them.
Options = Mapping[str, object]


@dataclass(frozen=True)
class Doubt:
    """A column that could change the answer, with the options that settle it either way."""

    table: str
    source: Source
    file: str
    title: str
    why: str
    if_so: Options
    if_not: Options
    # The column of ours that it may be, where the table lacks one.
    may_be: str = ""
    # Whether nothing but its numbers suggests that.
    by_shape: bool = False

    @property
    def is_of_unread(self) -> bool:
        """Whether it is about a column that is not read, and not about the cells of one that is."""
        return "ignore" in self.if_not


def amended(source: Source, changes: Iterable[Options]) -> dict[str, object]:
    """A file's options with these added. Lists grow, and tables of options merge."""
    options: dict[str, object] = source.model_dump(exclude_defaults=True, exclude={"text"})
    for change in changes:
        for name, value in change.items():
            before = options.get(name)
            if isinstance(before, list) and isinstance(value, list):
                value = [*before, *(each for each in value if each not in before)]
            elif isinstance(before, dict) and isinstance(value, dict):
                value = before | value
            options[name] = value
    return options


def spec_line(table: str, sources: list[Source], changes: list[tuple[Source, Options]]) -> str:
    """The line under [data] for this table, with every file that it names."""
    changed = [(source.model_dump(), options) for source, options in changes]
    entries = [
        amended(source, [options for own, options in changed if own == source.model_dump()])
        for source in sources or [changes[0][0]]
    ]
    return f"    {table} = {_toml(entries if len(entries) > 1 else entries[0])}"


def refusal(doubts: list[Doubt], sources: Mapping[str, list[Source]]) -> InputError:
    """One error that asks about them all."""
    questions = dict.fromkeys(f"{d.file}, column '{d.title}': {d.why}" for d in doubts)
    lines = [*questions, "If so, put this under [data] in the spec:"]
    tables = {d.table: [each for each in doubts if each.table == d.table] for d in doubts}
    for table, own in tables.items():
        lines.append(spec_line(table, sources.get(table, []), [(d.source, d.if_so) for d in own]))
    lines.append("If not:" if len(questions) == 1 else "If not (or mix the two, column by column):")
    for table, own in tables.items():
        lines.append(spec_line(table, sources.get(table, []), [(d.source, d.if_not) for d in own]))
    return InputError("\n".join(lines))


def _toml(value: object) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value)
        pairs = (f"{key} = {_toml(each)}" for key, each in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
