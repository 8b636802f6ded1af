"""Records, tables and arrays in one ZIP file: a tree in JSON, with its arrays as .npy beside it.

In the tree, {"$": KIND, ...} stands for whatever JSON lacks. Nothing in it is ever run.
"""

import dataclasses
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pydantic import BaseModel
from scipy import sparse

from ..errors import InputError
from ..files import replacing
from ..folders import note_input

_TREE = "tree.json"
# Unpacked, in bytes.
_LARGEST = 4e9
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, shapely.errors.ShapelyError)
_NONSENSE = (ValueError, LookupError, TypeError, AttributeError, RuntimeError)


def write_archive(path: Path, value: Any, kinds: Mapping[str, type], version: int) -> None:
    """`kinds` names each class that the value may hold."""
    arrays: list[Any] = []
    tree = _Packer({kind: name for name, kind in kinds.items()}, arrays).packed(value)
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:

        def put(name: str, content: bytes | str) -> None:
            # With no date, the same result is the same file.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)

        put(_TREE, json.dumps({"format_version": version, "content": tree}))
        for n, array in enumerate(arrays):
            np.save(content := io.BytesIO(), array, allow_pickle=False)
            put(f"{n}.npy", content.getvalue())


def read_archive(path: Path, kinds: Mapping[str, type], version: int) -> Any:
    """What `write_archive` wrote, in this `version` of the format or an earlier one."""
    note_input(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if (size := sum(one.file_size for one in archive.infolist())) > _LARGEST:
                refusal = f"unpacks to {size / 1e9:.0f} GB; the limit is {_LARGEST / 1e9:.0f}"
            elif (tree := json.loads(archive.read(_TREE)))["format_version"] > version:
                refusal = "is of a later format; upgrade csamt-skfem to read it"
            else:
                return _Unpacker(kinds, archive).unpacked(tree["content"])
    except (*_DAMAGE, *_NONSENSE) as error:
        refusal = f"is damaged ({str(error)[:100]}); invert again, or restore it from a copy"
    raise InputError(str(path), refusal)


@dataclasses.dataclass
class _Packer:
    names: Mapping[type, str]
    arrays: list[Any]

    def packed(self, value: Any) -> Any:
        if type(value) in self.names:
            return {"$": self.names[type(value)], **self._fields(value)}
        if isinstance(value, pd.DataFrame):
            columns = [[name, str(own.dtype), self._column(own)] for name, own in value.items()]
            return {"$": "table", "columns": columns, "index": self._column(value.index)}
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"$": "array", "file": f"{len(self.arrays) - 1}.npy"}
        if sparse.issparse(value):
            parts = self.packed([(own := value.tocoo()).data, own.row, own.col])
            return {"$": "sparse", "shape": list(value.shape), "parts": parts}
        if isinstance(value, shapely.Geometry):
            return {"$": "shape", "wkb": value.wkb_hex}
        if isinstance(value, Mapping):
            return {"$": "keys", "items": [[k, self.packed(v)] for k, v in value.items()]}
        if isinstance(value, tuple | list | range):
            return [self.packed(one) for one in value]
        return value.item() if isinstance(value, np.generic) else value

    def _fields(self, value: Any) -> dict[str, Any]:
        if isinstance(value, BaseModel):
            return {"json": value.model_dump(by_alias=True, exclude_none=True)}
        names = getattr(value, "_fields", None) or [one.name for one in dataclasses.fields(value)]
        return {"fields": {name: self.packed(getattr(value, name)) for name in names}}

    def _column(self, values: Any) -> Any:
        if values.dtype.kind in "fciub":
            return self.packed(values.to_numpy())
        codes, distinct = pd.factorize(values)
        return {"$": "coded", "codes": self.packed(codes), "values": self.packed(list(distinct))}


@dataclasses.dataclass
class _Unpacker:
    kinds: Mapping[str, type]
    archive: zipfile.ZipFile

    def unpacked(self, tree: Any) -> Any:
        if isinstance(tree, list):
            return tuple(map(self.unpacked, tree))
        if not isinstance(tree, dict):
            return tree
        match tree["$"]:
            case "array":
                return np.load(io.BytesIO(self.archive.read(tree["file"])), allow_pickle=False)
            case "coded":
                return np.array([*tree["values"], np.nan], object)[self.unpacked(tree["codes"])]
            case "table":
                return self._table(tree)
            case "sparse":
                data, *places = self.unpacked(tree["parts"])
                return sparse.csr_array((data, tuple(places)), tuple(tree["shape"]))
            case "shape":
                return shapely.from_wkb(tree["wkb"])
            case "keys":
                return {key: self.unpacked(value) for key, value in tree["items"]}
        fields = tree.get("json") or {
            k: self.unpacked(v) for k, v in tree.get("fields", {}).items()
        }
        return self.kinds[tree["$"]](**fields)

    def _table(self, tree: Any) -> pd.DataFrame:
        index = self.unpacked(tree["index"])
        index = pd.RangeIndex(len(index)) if np.array_equal(index, range(len(index))) else index
        columns = {
            # pandas 2 has no "str", and would spell out a missing value.
            name: pd.Series(
                self.unpacked(values), index, None if dtype == "str" and len(index) else dtype
            )
            for name, dtype, values in tree["columns"]
        }
        return pd.DataFrame(columns, index)
