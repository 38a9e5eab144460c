"""rdata's parser and converter, made to handle each distinct string once and not once a cell."""

import bz2
import gzip
import io
import lzma
import struct
from collections.abc import Callable

import pandas as pd
from rdata.conversion import DEFAULT_CLASS_MAP, SimpleConverter
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

_PACKED: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}
_STRING_HEAD = struct.Struct(">ii")  # its type and flags, and its length
_STRING = RObjectType.CHAR.value


def unpacked(raw: bytes, most_bytes: int) -> bytes:
    """At most one byte more than the limit."""
    opener = _PACKED.get(raw[:2])
    return opener(io.BytesIO(raw)).read(most_bytes + 1) if opener else raw


def r_objects(data: bytes, decode: Callable[[bytes], str]) -> object:
    """What R saved: the object of an .rds file, or those of an .rda file by name."""
    start = 5 if data.startswith(b"RDX") else 0
    if data.startswith(b"X\n", start):
        parsed = _Parser(data[start + 2 :]).parse_all()
    else:
        parsed = parse_data(data)
    return _Converter(decode).convert(parsed)


class _Parser(ParserXDR):
    def __init__(self, data: bytes) -> None:
        super().__init__(
            memoryview(data), expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP
        )
        self._data = data
        self._strings: dict[bytes, RObject] = {}

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        start = self.file.tell()
        if info_int is not None or self._data[start + 3] != _STRING:
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        length = _STRING_HEAD.unpack_from(self._data, start)[1]
        written = self._data[start : start + _STRING_HEAD.size + max(length, 0)]
        if written in self._strings:
            self.file.seek(start + len(written))
        else:
            self._strings[written] = super().parse_R_object(reference_list)
        return self._strings[written]


def _moments(unit: str) -> Callable[[object, object], object]:
    return lambda values, _: pd.to_datetime(pd.Series(values, dtype=float), unit=unit).to_numpy()


class _Converter(SimpleConverter):
    def __init__(self, decode: Callable[[bytes], str]) -> None:
        # Left as plain numbers, R's days since 1970 would pass for Excel's since 1900.
        super().__init__({**DEFAULT_CLASS_MAP, "Date": _moments("D"), "POSIXct": _moments("s")})
        self._decode = decode
        self._texts: dict[bytes, str] = {}

    def _convert_next(self, data: RData | RObject) -> object:
        if isinstance(data, RData) or data.info.type is not RObjectType.CHAR:
            return super()._convert_next(data)
        if data.value is None or data.value.isascii():
            return None if data.value is None else data.value.decode()
        if data.info.gp & CharFlags.LATIN1:
            return data.value.decode("latin-1")
        if data.value not in self._texts:  # R does not check that the bytes are what it calls them
            self._texts[data.value] = self._decode(data.value)
        return self._texts[data.value]
