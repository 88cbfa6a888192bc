"""The folder of `fem-rd plot`: its figures, and which run each one shows. Other files are never touched."""

import hashlib
import json
import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from fem_rd.io.links import detach
from fem_rd.io.output_folder import SharedFolder
from fem_rd.io.result import Result

FIGURES = "figures"  # within a result folder
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # names that Windows gives no file
_log = logging.getLogger("fem_rd")


def file_names(names: Sequence[str]) -> dict[str, str]:
    """For each name, a form that is safe in a file's name, and distinct even where case is ignored."""
    parts: dict[str, str] = {}
    for name in names:
        part = re.sub(r"\W+", "_", name)[:40]
        part += "_" * bool(_DEVICES.fullmatch(part))
        taken = part.casefold() in map(str.casefold, parts.values())
        parts[name] = f"{part}-{len(parts) + 1}" if taken else part
    return parts


def run_digest(result: Result) -> str:
    """A digest of the run's summary, by which the files of another run are told apart."""
    return hashlib.sha256(json.dumps(result.summary, sort_keys=True).encode()).hexdigest()


def write_figures(path: Path, contents: Mapping[str, bytes], run: str) -> list[Path]:
    """Write the figures of the run that `run` identifies. They replace earlier ones that have not been edited."""
    folder = SharedFolder(path, "plot")
    folder.write_files(contents, label=run)
    if others := [name for name, shown in folder.labels().items() if shown != run]:
        _log.warning(f"{path} also holds figures of another or an unfinished run: {', '.join(others)}.")
    return [path / name for name in contents]


def discard_figures(result_folder: Path) -> None:
    """Remove the figures of results that are about to change, so that they cannot pass for those of the new ones."""
    folder = SharedFolder(result_folder / FIGURES, "plot")
    with suppress(OSError):  # what remains is named below
        detach(folder.path)
        folder.remove_own_files()
        folder.marker.unlink()
        folder.path.rmdir()
    if left := sorted(path.name for path in folder.path.glob("[!.]*")):
        _log.warning(f"{folder.path} holds files from before this run, which are kept: {', '.join(left)}.")
