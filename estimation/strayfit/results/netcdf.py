"""A tree of labelled arrays as a netCDF-4 file, which is HDF5 with a scale for each dimension.

xarray's own engines take seconds over a run's hundreds of small arrays, and follow a file's links
to others. They read what this writes, as does netCDF's own library.
"""

import io
from collections.abc import Hashable, Iterator
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

# How netCDF marks a dimension with no labels, and a variable that only shares a dimension's name.
_UNLABELLED = "This is a netCDF dimension but not a netCDF variable."
_NAMESAKE = "_nc4_non_coord_"
_OF_THE_FORMAT = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "dtype"}


class OutsideReference(ValueError):
    """The file points at another, or at itself."""


def to_bytes(tree: xr.DataTree) -> memoryview:
    """The file. It is made in memory, since HDF5 crashes the process if the disk fills under it."""
    content = io.BytesIO()
    with h5py.File(content, "w", track_order=True) as file:
        for node in tree.subtree:
            group = file if node is tree else file.create_group(node.path, track_order=True)
            _write_group(group, node.to_dataset(inherit=False))
    return content.getbuffer()


def _write_group(group: h5py.Group, arrays: xr.Dataset) -> None:
    group.attrs.update(arrays.attrs)
    labels = {name for name, own in arrays.variables.items() if own.dims == (name,)}
    scales = {}
    for dim, size in arrays.sizes.items():
        if dim in labels:
            scales[dim] = _write_array(group, str(dim), arrays.variables[dim])
            scales[dim].make_scale(dim)
        else:
            scales[dim] = group.create_dataset(dim, (size,), "f4")
            scales[dim].make_scale(f"{_UNLABELLED}{size:10}")
    for name, variable in arrays.variables.items():
        if name in labels:
            continue
        stored = _write_array(group, _NAMESAKE * (name in scales) + str(name), variable)
        for axis, dim in enumerate(variable.dims):
            h5py.h5ds.attach_scale(stored.id, scales[dim].id, axis)


def _write_array(group: h5py.Group, name: str, variable: xr.Variable) -> h5py.Dataset:
    values, attrs = variable.to_numpy(), dict(variable.attrs)
    if values.dtype.kind in "UO":
        values = values.astype(h5py.string_dtype())
    elif values.dtype.kind == "b":
        values, attrs["dtype"] = values.astype(np.int8), "bool"
    elif values.dtype.kind == "f":
        attrs["_FillValue"] = np.full(1, np.nan, values.dtype)
    packing = "gzip" if values.dtype == np.uint8 else None  # bytes are text, which packs well
    stored = group.create_dataset(name, data=values, compression=packing)
    stored.attrs.update(attrs)
    return stored


def read_tree(path: Path) -> xr.DataTree:
    """All that the file holds. Nothing outside it is opened."""
    with h5py.File(path) as file:
        return xr.DataTree.from_dict(dict(_groups(file["/"], set())))


def _groups(group: h5py.Group, above: set[h5py.Group]) -> Iterator[tuple[str, xr.Dataset]]:
    members = {name: _member(group, name, above | {group}) for name in group}
    arrays = {name: item for name, item in members.items() if isinstance(item, h5py.Dataset)}
    dims = {array: name for name, array in arrays.items() if array.is_scale}
    variables = {
        name.removeprefix(_NAMESAKE): _variable(array, dims, group)
        for name, array in arrays.items()
        if not (array in dims and array.attrs["NAME"].startswith(_UNLABELLED.encode()))
    }
    yield group.name, xr.Dataset(variables, attrs=_attributes(group))
    for member in members.values():
        if isinstance(member, h5py.Group):
            yield from _groups(member, above | {group})


def _member(group: h5py.Group, name: str, above: set[h5py.Group]) -> h5py.HLObject:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise OutsideReference(f"'{name}' is a link")
    if (member := group[name]) in above:
        raise OutsideReference(f"'{name}' holds itself")
    if isinstance(member, h5py.Dataset) and (member.external or member.is_virtual):
        raise OutsideReference(f"'{name}' is stored in another file")
    return member


def _variable(array: h5py.Dataset, dims: dict[h5py.Dataset, str], group: h5py.Group) -> xr.Variable:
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
