"""A tree of labelled arrays as a netCDF-4 file, with a checksum for each array.

xarray writes it. It is read here, since xarray's engines follow a file's links to others.
"""

import json
import zlib
from collections.abc import Collection, Hashable, Iterator
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

CHECKSUMS = "checksums"
# How netCDF marks a dimension with no labels, and a variable that only shares a dimension's name.
_UNLABELLED = b"This is a netCDF dimension but not a netCDF variable."
_NAMESAKE = "_nc4_non_coord_"
_OF_THE_FORMAT = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "dtype", "coordinates"}
Dimensions = dict[h5py.Dataset, str]


class OutsideReference(ValueError):
    """The file points at another, or at itself."""


class Damaged(ValueError):
    """The file is not as it was written."""


def to_bytes(tree: xr.DataTree) -> memoryview:
    """The file. It is made in memory, since HDF5 crashes the process if the disk fills under it."""
    sealed = tree.copy()
    sealed.attrs = {**tree.attrs, CHECKSUMS: json.dumps(_checksums(tree))}
    return sealed.to_netcdf(engine="h5netcdf")


def _checksums(tree: xr.DataTree) -> dict[str, int]:
    """By path, the CRC-32 of each group's attributes, and of each array with its own."""

    def of_text(*parts: object) -> int:
        return zlib.crc32(json.dumps(parts, sort_keys=True, default=np.generic.item).encode())

    found = {}
    for group in tree.subtree:
        found[group.path] = of_text({k: v for k, v in group.attrs.items() if k != CHECKSUMS})
        for name, array in group.to_dataset(inherit=False).variables.items():
            values = array.to_numpy()
            is_text = values.dtype.kind in "UO"
            cells = of_text(values.tolist()) if is_text else zlib.crc32(np.ravel(values).data)
            found[f"{group.path.rstrip('/')}/{name}"] = of_text(cells, array.dims, array.attrs)
    return found


def verify(tree: xr.DataTree, whole: bool = True) -> None:
    """Refuse a tree that fails its checksums, or that lacks an array and should be `whole`."""
    written, found = json.loads(tree.attrs[CHECKSUMS]), _checksums(tree)
    for path in found | written if whole else found:
        if written.get(path) != found.get(path):
            raise Damaged(f"{path.lstrip('/') or 'its header'} fails its checksum")


def read_tree(path: Path, only: Collection[str] | None = None) -> xr.DataTree:
    """All that the file holds, or `only` the arrays at these paths. Nothing outside is opened."""
    with h5py.File(path) as file:
        return xr.DataTree.from_dict(dict(_groups(file["/"], set(), {}, only)))


def _groups(
    group: h5py.Group, above: set[h5py.Group], dims: Dimensions, only: Collection[str] | None
) -> Iterator[tuple[str, xr.Dataset]]:
    def wanted(name: str) -> bool:
        path = f"{group.name}/{name}/".lstrip("/")
        return only is None or any(f"{each}/".startswith(path) for each in only)

    members = {name: _member(group, name, above | {group}) for name in group}
    arrays = {name: item for name, item in members.items() if isinstance(item, h5py.Dataset)}
    dims = dims | {array: name for name, array in arrays.items() if array.is_scale}
    variables = {
        name.removeprefix(_NAMESAKE): _variable(array, dims, group)
        for name, array in arrays.items()
        if wanted(name) and not (array in dims and array.attrs["NAME"].startswith(_UNLABELLED))
    }
    yield group.name, xr.Dataset(variables, attrs=_attributes(group))
    for name, member in members.items():
        if isinstance(member, h5py.Group) and wanted(name):
            yield from _groups(member, above | {group}, dims, only)


def _member(group: h5py.Group, name: str, above: set[h5py.Group]) -> h5py.HLObject:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise OutsideReference(f"'{name}' is a link")
    if (member := group[name]) in above:
        raise OutsideReference(f"'{name}' holds itself")
    if isinstance(member, h5py.Dataset) and (member.external or member.is_virtual):
        raise OutsideReference(f"'{name}' is stored in another file")
    return member


def _variable(array: h5py.Dataset, dims: Dimensions, group: h5py.Group) -> xr.Variable:
    scales = [group[axis[0]] for axis in array.attrs.get("DIMENSION_LIST", [])]
    values = array.asstr()[()].astype(str) if array.dtype.kind == "O" else array[()]
    values = values.astype(bool) if "dtype" in array.attrs else values
    names = [dims[scale] for scale in ([array] if array in dims else scales)]
    return xr.Variable(names, values, _attributes(array))


def _attributes(item: h5py.HLObject) -> dict[Hashable, object]:
    """xarray stores one number as an array of one."""
    ours = (name for name in item.attrs if name[0] != "_" and name not in _OF_THE_FORMAT)
    found = {name: np.asarray(item.attrs[name]) for name in ours}
    return {name: value.item() if value.size == 1 else value for name, value in found.items()}
