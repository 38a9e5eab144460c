"""Files as outputs name them. An absolute path may name its user, so none is kept."""

from collections.abc import Iterable
from pathlib import PurePosixPath, PureWindowsPath


def is_absolute(path: str) -> bool:
    """On any system, since a run is opened on others than the one that made it."""
    return PurePosixPath(path).is_absolute() or PureWindowsPath(path).is_absolute()


def short_name(path: str) -> str:
    """A relative path as it is, and of an absolute one the file's name alone."""
    return PureWindowsPath(path).name if is_absolute(path) else path


def short_names(paths: Iterable[str]) -> dict[str, str]:
    """For each absolute path its file's name, with a number if another file has that name."""
    distinct = list(dict.fromkeys(paths))
    taken = {path for path in distinct if not is_absolute(path)}
    names = {}
    for path in filter(is_absolute, distinct):
        name, number = short_name(path), 1
        while name in taken:
            number += 1
            name = f"{short_name(path)} ({number})"
        taken.add(name)
        names[path] = name
    return names


def shortened(text: str, names: dict[str, str]) -> str:
    """The text with these paths replaced, the longest first since one may start another."""
    for path in sorted(names, key=len, reverse=True):
        text = text.replace(path, names[path])
    return text
