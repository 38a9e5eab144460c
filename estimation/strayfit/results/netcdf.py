"""A tree of labelled arrays as a netCDF-4 file, which ends in a checksum of all that it holds.

xarray's engines follow a file's links to others, and take a second to write a run's hundreds of
arrays. So it is read and written through HDF5 here, and the tests hold both to xarray.

The checksum follows the file's own end, where netCDF's readers do not look. HDF5's checksums would
leave out its text, and a damaged block of that can hold its reader in an endless loop.
"""

import io
import zlib
from collections.abc import Collection, Hashable, Iterator
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

_SEAL, _DIGITS, _BLOCK = b"strayfit crc32 ", 8, 2**22
# How netCDF marks a dimension with no labels, and a variable that only shares a dimension's name.
_UNLABELLED = b"This is a netCDF dimension but not a netCDF variable."
_NAMESAKE = "_nc4_non_coord_"
_OF_THE_FORMAT = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "dtype", "coordinates"}
Dimensions = dict[h5py.Dataset, str]


class OutsideReference(ValueError):
    """The file points at another, or at itself."""


class Damaged(ValueError):
    """The file is not as it was written."""


def write_tree(tree: xr.DataTree, path: Path) -> None:
    """The file is made in memory, since HDF5 crashes the process if the disk fills under it."""
    memory = io.BytesIO()
    with h5py.File(memory, "w", track_order=True) as hdf:
        _write_group(tree, hdf)
    with path.open("wb") as file:
        file.write(memory.getbuffer())
        file.write(_seal(zlib.crc32(memory.getbuffer())))


def _write_group(tree: xr.DataTree, group: h5py.Group) -> None:
    own = tree.to_dataset(inherit=False)
    group.attrs.update(own.attrs)
    scales = {}
    for dim, size in own.sizes.items():
        if dim in own.indexes:
            scales[dim] = _write_array(own.variables[dim], group, str(dim))
            scales[dim].make_scale(dim)
        else:
            scales[dim] = group.create_dataset(dim, (size,), "f4")
            scales[dim].make_scale(_UNLABELLED)
    for name, variable in own.variables.items():
        if name not in own.indexes:
            array = _write_array(variable, group, _NAMESAKE * (name in scales) + str(name))
            for axis, dim in zip(array.dims, variable.dims, strict=True):
                axis.attach_scale(scales[dim])
    for name, child in tree.children.items():
        _write_group(child, group.create_group(name, track_order=True))


def _write_array(variable: xr.Variable, group: h5py.Group, name: str) -> h5py.Dataset:
    values, attributes = variable.values, variable.attrs
    if values.dtype.kind in "OUT":
        values = values.astype(h5py.string_dtype())
    elif values.dtype.kind == "b":  # netCDF has no such type
        values, attributes = values.astype(np.int8), attributes | {"dtype": "bool"}
    array = group.create_dataset(name, data=values)
    array.attrs.update(attributes)
    return array


def _seal(checksum: int) -> bytes:
    return _SEAL + f"{checksum:0{_DIGITS}x}".encode()


def is_sealed(path: Path) -> bool:
    """Whether the file has a checksum. One that fails it is refused."""
    size, checksum = max(path.stat().st_size - len(_seal(0)), 0), 0
    with path.open("rb") as file:
        file.seek(size)
        if not (seal := file.read()).startswith(_SEAL):
            return False
        file.seek(0)
        for start in range(0, size, _BLOCK):
            checksum = zlib.crc32(file.read(min(_BLOCK, size - start)), checksum)
    if seal != _seal(checksum):
        raise Damaged("it fails its checksum")
    return True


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
