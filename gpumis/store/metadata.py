"""What a store says of itself: its attributes, kept in two places.

Appending with xarray replaces the attributes of the root, so the copy inside `done` is the one that
counts. zarr does not look for files there.
"""

import json
import os
import secrets
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gpumis.common.errors import InputError, shell_word
from gpumis.experiments import codec
from gpumis.store.system import replacing
from gpumis.version import FORMAT_VERSION, STREAM_VERSION

COPY = "done/gpumis.json"
_A_COPY = "{} is a copy that xarray wrote. Open it with xarray.open_zarr."
Folder = Path | zipfile.Path


class NotAStoreError(InputError):
    """It holds a Dataset of ours, but xarray has written or changed it."""


class Metadata(NamedTuple):
    attributes: dict[str, Any]
    identity: str  # tells this store from one that later takes its place

    @classmethod
    def new(cls, attributes: dict[str, Any]) -> "Metadata":
        return cls(attributes, secrets.token_hex(8))

    @property
    def complete(self) -> bool:
        return bool(self.attributes.get("complete"))

    def updated(self, changes: Mapping[str, Any]) -> "Metadata":
        return self._replace(attributes={**self.attributes, **changes})


def _parsed(folder: Folder, name: str) -> Metadata | None:
    try:
        stored = json.loads((folder / name).read_bytes())
        attributes = stored["attributes"]
        if isinstance(attributes["format_version"], int) and "gpumis_version" in attributes:
            # Format 1 has no identity of its own.
            identity = stored.get("identity", f"{attributes['created']} {attributes['seed']}")
            return Metadata(attributes, identity)
    except PermissionError as error:
        raise InputError("Cannot read {}: {}.", folder, error.strerror) from None
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        pass
    return None


def read(folder: Folder) -> Metadata:
    """The metadata of a store of any format."""
    if isinstance(folder, Path) and not os.path.exists(folder):
        raise InputError("There is no store at {}.", folder)
    copies = [metadata for name in (COPY, "zarr.json") if (metadata := _parsed(folder, name)) is not None]
    if copies:
        return max(copies, key=lambda metadata: metadata.attributes["format_version"])
    if isinstance(folder, Path) and os.path.isfile(folder) and zipfile.is_zipfile(folder):
        raise InputError("{} is a zip archive, which can only be read. Unzip it first.", folder)
    if isinstance(folder, Path) and os.path.isfile(folder):
        text = "{} is not a gpumis store, which is a folder. For netCDF, use xarray.open_dataset."
        raise InputError(text, folder)
    if (folder / "done" / ".zarray").is_file():  # zarr format 2
        raise NotAStoreError(_A_COPY, folder)
    if (folder / "done" / "zarr.json").is_file():
        raise InputError(
            "{} has lost the attributes of a gpumis store, as a store of format 1 does when xarray "
            "appends to it. xarray.open_zarr may still read its data.",
            folder,
        )
    raise InputError("{} is not a gpumis store, or its zarr.json is damaged.", folder)


def is_a_copy(folder: Folder) -> bool:
    """Whether xarray wrote it, which shows in the separator of its chunks' names. Ours is a dot."""
    try:
        encoding = json.loads((folder / "done" / "zarr.json").read_bytes())["chunk_key_encoding"]
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        return False
    return encoding.get("configuration", {}).get("separator") != "."


def readable(folder: Folder) -> Metadata:
    """The metadata of a store whose format this release knows."""
    metadata = read(folder)
    if (version := metadata.attributes["format_version"]) > FORMAT_VERSION:
        text = "{} has the newer format version {}, and this gpumis reads up to {}. Upgrade gpumis."
        raise InputError(text, folder, version, FORMAT_VERSION)
    # Dataset.to_zarr keeps our attributes, but not our chunks, and may hold only a selection.
    if is_a_copy(folder):
        raise NotAStoreError(_A_COPY, folder)
    return metadata


def write_copy(path: Path, metadata: Metadata) -> None:
    (path / COPY).parent.mkdir(exist_ok=True)
    with replacing(path / COPY) as file:
        file.write(json.dumps(metadata._asdict()).encode())


def check_stream(what: object, version: Any) -> None:
    if version != STREAM_VERSION:
        raise InputError(
            "{} is from stream version {}, and this gpumis has {}, so it would not give the same "
            "numbers. Use the release that wrote it.",
            what,
            version,
            STREAM_VERSION,
        )


def functions_of(path: Path) -> dict[str, str | None]:
    """The user's functions that a store's run observes, each as module:function if that is known."""
    try:
        attributes = read(path).attributes
        origins = json.loads(attributes.get("functions", "{}"))
        return origins or dict.fromkeys(codec.function_names(attributes))
    except (InputError, ValueError, KeyError, TypeError):
        return {}


def resume_command(store: str | Path) -> str:
    words = ["gpumis", "resume", shell_word(store)]
    for name, origin in functions_of(Path(os.path.expanduser(store))).items():
        origin = origin or "MODULE:FUNCTION"
        words += ["--observe", shell_word(origin if origin.endswith(f":{name}") else f"{name}={origin}")]
    return " ".join(words)
