"""The index of a finished store, which Zarr calls consolidated metadata.

Zarr's own function writes the root itself and always warns. Made here, the index goes into the one
write that marks the run complete, and the process's warning filters are left alone.
"""

import json
import unicodedata
from collections.abc import Iterator
from typing import Any

from fsspec import AbstractFileSystem


def consolidated_metadata(fs: AbstractFileSystem, root: str) -> dict[str, Any]:
    """The metadata of every group and array under `root`, by path, in Zarr's own order."""
    nodes = dict(_nodes(fs, root, ""))
    return _inline({name: nodes[name] for name in sorted(nodes, key=_order)})


def _nodes(fs: AbstractFileSystem, folder: str, prefix: str) -> Iterator[tuple[str, Any]]:
    fs.invalidate_cache(folder)
    for entry in fs.ls(folder, detail=True):
        path = entry["name"].rstrip("/")
        if entry["type"] != "directory" or path == folder:
            continue
        try:
            node = json.loads(fs.cat_file(f"{path}/zarr.json"))
        except FileNotFoundError:  # a folder that is no part of the hierarchy, as the lease's is
            continue
        name = prefix + path.rpartition("/")[2]
        if node["node_type"] == "group":
            node["consolidated_metadata"] = _inline({})
            yield from _nodes(fs, path, f"{name}/")
        yield name, node


def _inline(nodes: dict[str, Any]) -> dict[str, Any]:
    return {"kind": "inline", "must_understand": False, "metadata": nodes}


def _order(name: str) -> tuple[int, str, str]:
    return name.count("/"), unicodedata.normalize("NFKC", name).casefold(), name
