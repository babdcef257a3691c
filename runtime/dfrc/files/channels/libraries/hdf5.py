"""HDF5, as h5py, netCDF-4, MATLAB (-v7.3) and Octave write it. No other file is ever opened."""

import math
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import h5py
import numpy as np

from dfrc.core.errors import InputError, TooLargeError
from dfrc.files.channels.libraries.netcdf import ATTRIBUTES, text_of, unpack
from dfrc.files.channels.variable import (
    Array,
    Index,
    Reading,
    Variable,
    check_entries,
    check_tree,
    check_unpacked,
    join_parts,
    take,
)

_MAX_CHUNKS = 1 << 18
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_NOT_NUMBERS = ("char", "logical", "string", "sq_string", "bool", "bool matrix")
_ELSEWHERE = "its data is in another file, which is never opened; name that file itself"


def variables(file: IO[bytes], reading: Reading) -> list[Variable]:
    is_matlab = file.read(6) == b"MATLAB"
    root = h5py.File(file, "r")
    return list(_Walk(root, is_matlab, reading).group(root, "", (root.id,)))


def _text(node: Any, attribute: str) -> str:
    return text_of(node.attrs.get(attribute, ""))


class _Walk:
    def __init__(self, root: Any, is_matlab: bool, reading: Reading) -> None:
        self.root, self.is_matlab, self.reading = root, is_matlab, reading
        self.count = 0

    def group(self, group: Any, name: str, parents: tuple[Any, ...]) -> Iterator[Variable]:
        self.reading.check_members(len(group))
        for key in group:
            # MATLAB keeps the contents of its cells under #refs#.
            if not isinstance(key, str) or (self.is_matlab and key.startswith("#")):
                continue
            inner = name + ("." if self.is_matlab else "/") + key if name else key
            if not (self.reading.needs(inner) or self._may_be_struct_array(name)):
                continue
            link = group.get(key, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                yield Variable.refused(inner, InputError(_ELSEWHERE))
            elif isinstance(link, h5py.HardLink):  # A soft link could lead through an external one.
                member = group[key]
                if self._is_struct_array_field(member):
                    yield from self.references(member, name + "({})." + key, parents)
                else:
                    yield from self.node(member, inner, parents)

    def _may_be_struct_array(self, name: str) -> bool:
        """MATLAB stores s(3).h under s/h, so the way to it does not begin as its name does."""
        return self.is_matlab and (self.reading.variable or "").startswith(name + "(")

    def _is_struct_array_field(self, node: Any) -> bool:
        return self.is_matlab and _holds_references(node) and "MATLAB_class" not in node.attrs

    def node(self, node: Any, name: str, parents: tuple[Any, ...]) -> Iterator[Variable]:
        self.count += 1
        check_tree(self.count, len(parents))
        if node.id in parents or _text(node, "MATLAB_class") in _NOT_NUMBERS:
            return
        if _text(node, "NAME").startswith("This is a netCDF dimension but not"):
            return
        if "MATLAB_empty" in node.attrs or "MATLAB_object_decode" in node.attrs:
            return
        parents = (*parents, node.id)
        if "MATLAB_sparse" in node.attrs:
            yield Variable.refused(name, InputError("it is sparse; save full() of it"))
        elif isinstance(node, h5py.Group) and "OCTAVE_NEW_FORMAT" in node.attrs:
            yield from self.octave(node, name, parents)
        elif isinstance(node, h5py.Group):
            yield from self.group(node, name, parents)
        elif self.is_matlab and _holds_references(node):
            yield from self.references(node, name + "{{}}", parents)
        elif isinstance(node, h5py.Dataset):
            yield from _numeric(node, name, self.is_matlab)

    def references(self, dataset: Any, name: str, parents: tuple[Any, ...]) -> Iterator[Variable]:
        """The members of a cell or struct array. Each one's number goes in `name`'s last {}."""
        self.reading.check_members(math.prod(dataset.shape))
        before, _, after = name.rpartition("{}")
        whole = tuple(map(range, dataset.shape))
        for number, reference in enumerate(_read(dataset, whole).flat, 1):
            if reference and self.reading.needs(inner := f"{before}{number}{after}"):
                yield from self.node(self.root[reference], inner, parents)

    def octave(self, group: Any, name: str, parents: tuple[Any, ...]) -> Iterator[Variable]:
        """Octave stores a variable as a group of its type and its value."""
        members = [group.get(key, getlink=True) for key in ("type", "value")]
        if not all(isinstance(link, h5py.HardLink) for link in members):
            return
        value = group["value"]
        kind = _read(group["type"], ()).item().decode() if group["type"].shape == () else ""
        if kind in _NOT_NUMBERS or "OCTAVE_EMPTY_MATRIX" in value.attrs:
            return
        if isinstance(value, h5py.Dataset):
            yield from _numeric(value, name, column_major=True)
        elif kind in ("cell", "scalar struct"):
            self.reading.check_members(len(value))
            for key in value:
                if isinstance(value.get(key, getlink=True), h5py.HardLink) and key != "dims":
                    inner = f"{{{int(key[1:]) + 1}}}" if kind == "cell" else f".{key}"
                    if self.reading.needs(name + inner):
                        yield from self.node(value[key], name + inner, parents)
        else:
            yield Variable.refused(name, InputError("its type cannot be read; save it with -v7"))


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference


def _complex_fields(dtype: np.dtype[Any]) -> list[str]:
    names = {name.lower(): name for name in dtype.names or ()}
    for pair in _COMPLEX_FIELDS:
        if set(pair) == set(names) and all(dtype[name].kind in "fiu" for name in names.values()):
            return [names[part] for part in pair]
    return []


def _numeric(dataset: Any, name: str, column_major: bool) -> Iterator[Variable]:
    is_complex = dataset.dtype.kind == "c" or bool(_complex_fields(dataset.dtype))
    is_plain = is_complex or dataset.dtype.kind in "fiu"
    if not is_plain and (not dataset.dtype.names or _is_elsewhere(dataset)):
        return
    # Before its shape is asked for, which can open a virtual dataset's sources.
    if _is_elsewhere(dataset):
        yield Variable.refused(name, InputError(_ELSEWHERE))
    elif dataset.shape is None:
        return
    elif not is_plain:
        yield from Variable(name, dataset.shape, False, partial(_read, dataset)).fields(
            dataset.dtype
        )
    elif column_major:
        # MATLAB's first axis is HDF5's last.
        def read(index: Index) -> Array:
            return _values(dataset, index[::-1]).T

        yield Variable(name, dataset.shape[::-1], is_complex, read, column_major=True)
    else:
        labels, unit = _labels(dataset), _text(dataset, "units")
        yield Variable(
            name, dataset.shape, is_complex, partial(_values, dataset), labels, unit=unit
        )


def _labels(dataset: Any) -> tuple[str, ...]:
    """Each axis's label, or the name of its dimension scale, as which netCDF stores a dimension."""
    labels = list(map(text_of, np.ravel(dataset.attrs.get("DIMENSION_LABELS", ()))))
    labels = labels if len(labels) == dataset.ndim else [""] * dataset.ndim
    for n, scales in enumerate(dataset.attrs.get("DIMENSION_LIST", ())[: dataset.ndim]):
        if len(scales) and not labels[n]:
            labels[n] = (dataset.file[scales[0]].name or "").rpartition("/")[2]
    return tuple(labels) if any(labels) else ()


def _values(dataset: Any, index: Index) -> Array:
    """The numbers that the entries stand for."""
    stored = _read(dataset, index)
    # netCDF leaves its default fill value here. HDF5's own default, zero, marks nothing.
    fill = dataset.fillvalue if stored.itemsize > 1 else None

    def part(field: str | None) -> Array:
        def of(value: Any) -> Any:
            return value[field] if field and np.asarray(value).dtype.names else value

        attributes = {key: of(dataset.attrs[key]) for key in ATTRIBUTES if key in dataset.attrs}
        return unpack(of(stored), attributes, (fill is not None and of(fill)) or None)

    fields = _complex_fields(stored.dtype)
    return join_parts(*map(part, fields)) if fields else part(None)


def _is_elsewhere(dataset: Any) -> bool:
    return bool(dataset.is_virtual or dataset.external)


def _read(dataset: Any, index: Index) -> Array:
    if _is_elsewhere(dataset):
        raise InputError(_ELSEWHERE)
    # h5py takes slices, and one sorted list. Other lists are read as the slices that span them.
    wanted = [sorted(set(p)) if isinstance(p, list) else p for p in index]
    lists = [n for n, positions in enumerate(wanted) if isinstance(positions, list)]
    sparsest = max(lists, key=lambda n: (wanted[n][-1] - wanted[n][0]) / len(wanted[n]), default=-1)
    for n in set(lists) - {sparsest}:
        wanted[n] = range(wanted[n][0], wanted[n][-1] + 1)
    check_entries([len(positions) for positions in wanted])
    _check_storage(dataset, tuple(wanted))
    key = tuple(slice(p.start, p.stop, p.step) if isinstance(p, range) else p for p in wanted)
    array = np.asarray(dataset[key])
    within = (
        range(len(asked)) if asked is read else np.searchsorted(read, asked).tolist()
        for asked, read in zip(index, wanted, strict=True)
    )
    return take(array, tuple(within))


def _check_storage(dataset: Any, index: Index) -> None:
    if dataset.size and not dataset.id.get_storage_size():
        raise InputError("it was created, but no data was written to it")
    if dataset.chunks:
        # A chunk is unpacked whole, however little of it is wanted.
        size = math.prod(dataset.chunks) * dataset.dtype.itemsize
        check_unpacked(size)
        spans = zip(index, dataset.chunks, strict=True)
        count = math.prod(min(len(p), p[-1] // n - p[0] // n + 1) for p, n in spans if p)
        if count > _MAX_CHUNKS:
            raise TooLargeError(
                f"it is stored in {count} chunks, and the limit is {_MAX_CHUNKS}; "
                "read a part with --select"
            )
