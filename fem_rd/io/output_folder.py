"""The folders that commands write to, and the rule that fem-rd replaces or removes only what it wrote itself."""

import hashlib
import json
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from fem_rd.errors import Place, ScenarioError, SimulationError
from fem_rd.io.files import PARTIAL, PENDING, Content, explain, is_shared, json_text, latest, remove, retried, write
from fem_rd.io.links import detach, is_link

FORMAT = 1  # of every folder, except that of a run whose habitat has compartments or is stretched
MAKER = "fem-rd"
LOCK = ".lock"
_CHOOSE_ANOTHER = "Choose another folder with -o."
_log = logging.getLogger("fem_rd")


class OutputFolder:
    """The folder of one command. A JSON document in it, the marker, shows that fem-rd wrote it.

    command    as the user types it, such as "sweep"
    marker     the document's file name, by default COMMAND.json
    own_names  a regular expression for the relative paths that the command writes, and may therefore remove
    newest     the last format of such a folder
    """

    def __init__(
        self, path: Path, command: str, *, marker: str = "", own_names: str = "", newest: int = FORMAT
    ) -> None:
        self._newest = newest
        self.path, self.command, self.marker = path, command, path / (marker or f"{command}.json")
        self._own_names = re.compile(f"({own_names})({re.escape(PARTIAL)}|{re.escape(PENDING)})?")

    def document(self) -> dict[str, Any] | None:
        """The marker's content, or None if fem-rd wrote none here. A format of another release is refused."""
        try:
            document = json.loads(latest(self.marker).read_bytes())
        except (OSError, ValueError):
            return None
        if not isinstance(document, dict) or document.get("written_by") != MAKER:
            return None
        if document.get("format") not in range(FORMAT, self._newest + 1):
            problem = f"this folder has format {document.get('format')}, and this release reads up to {self._newest}"
            raise self.error(problem, "Upgrade fem-rd.")
        return document

    def publish(self, document: dict[str, Any]) -> dict[str, Any]:
        """Write the marker, and return its content: the document with its heading."""
        document = with_heading(document)
        self.write(self.marker.name, json_text(document))
        return document

    def mark_unfinished(self) -> None:
        """Write a marker that stays true if the command is killed before it publishes its results."""
        self.publish({"status": "interrupted"})

    def write(self, name: str, content: Content) -> None:
        """Write a file atomically, at a path relative to the folder."""
        self.subfolder(*Path(name).parent.parts)
        write(self.path / name, content)

    def subfolder(self, *names: str) -> Path:
        """A folder at this path within, which is made if need be, and to which no link leads."""
        self.detach(*names)
        retried(partial(self.path.joinpath(*names).mkdir, parents=True, exist_ok=True))
        return self.path.joinpath(*names)

    def detach(self, *names: str) -> None:
        """Put a real folder in the place of each link along this path within, so that nothing outside can change."""
        for depth in range(len(names)):
            detach(self.path.joinpath(*names[: depth + 1]))

    def own_files(self) -> list[Path]:
        """The files and subfolders that are fem-rd's to remove, half-written ones included."""
        found = (path for depth in ("*", "*/*") for path in self.path.glob(depth))
        own = {path for path in found if self._is_own(path)}
        within = (path for folder in own if folder.is_dir() and not is_link(folder) for path in folder.rglob("*"))
        return sorted(own.union(filter(self._is_own, within)))

    def remove(self, name: str) -> None:
        """Remove a file, a link or an empty subfolder, at a path relative to the folder."""
        self.detach(*Path(name).parent.parts)
        path = self.path / name
        retried(path.rmdir) if path.is_dir() and not is_link(path) else remove(path)

    def discard(self, name: str, *, is_rewritten: bool = False) -> None:
        """Remove a file that can do no harm if it must stay. That is said, unless it is about to be written anew."""
        try:
            self.remove(name)
        except PermissionError:
            if not is_rewritten:
                _log.warning(f"{self.path / name} is out of date, and cannot be removed. Is it open in a program?")

    def remove_own_files(self) -> None:
        for path in reversed(self.own_files()):  # a subfolder after what it holds
            self.remove(path.relative_to(self.path).as_posix())

    def is_empty(self) -> bool:
        """Whether it is absent, or holds only what a command leaves if it is killed before it writes the marker."""
        if self.path.exists() and not self.path.is_dir():
            raise self.error("this is a file, not a folder")
        return all(path.name in (LOCK, self.marker.name + PARTIAL) for path in self.path.glob("*"))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Create the folder and keep other commands out. The system holds the lock, so a kill leaves none behind."""
        try:
            lock = self._acquire_lock()
        except Timeout:
            rival = "run" if self.command == "run" else "command"
            where = "this folder" + ", or to a hard-linked copy of it" * is_shared(self.path / LOCK)
            remedy = "Wait for it to end, or choose another folder with -o."
            raise self.error(f"another {rival} is writing to {where}", remedy) from None
        except OSError as error:
            raise self.error(f"cannot be written to: {error.strerror}") from None
        is_refused = False
        try:
            yield
        except ScenarioError:
            is_refused = True
            raise
        finally:
            try:
                if not is_refused:
                    self._settle()
            finally:
                lock.release()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock and mark a folder that is new, empty or this command's own. All that it holds is kept."""
        try:
            is_foreign = not self.is_empty() and self.document() is None
        except OSError as error:
            raise self.error(f"cannot be written to: {error.strerror}") from None
        if is_foreign:
            raise self.error(f"this folder holds files that `fem-rd {self.command}` did not write")
        with self.locked(), self.reporting_errors():
            if not self.marker.exists():
                self.mark_unfinished()
            yield

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Turn what the system refuses within the block into a SimulationError."""
        try:
            yield
        except OSError as error:
            raise SimulationError(f"The results cannot be written to {self.path}: {explain(error)}") from error

    def error(self, problem: str, remedy: str = _CHOOSE_ANOTHER) -> ScenarioError:
        """An error that points to this folder."""
        return ScenarioError(problem, remedy, Place(str(self.path)))

    def _acquire_lock(self) -> BaseFileLock:
        """A lock file that is a link is replaced, as locking may empty it. A hard link may be held, so it is tried."""
        path = self.subfolder() / LOCK
        if path.is_symlink() or (is_shared(path) and path.stat().st_size):
            remove(path)
        lock = FileLock(path, timeout=0)
        if is_shared(path):
            lock.acquire()
            lock.release()
            remove(path)
        try:
            lock.acquire()
        except Timeout:
            raise
        except OSError:
            retried(lock.acquire)
        return lock

    def _settle(self) -> None:
        """Put the pending files in their places, and name those that another program still keeps out."""
        for pending in (*self.path.glob(f"*{PENDING}"), *self.path.glob(f"*/*{PENDING}")):
            # A subfolder with a lock of its own is another command's.
            if pending.parent != self.path and (is_link(pending.parent) or (pending.parent / LOCK).exists()):
                continue
            path = pending.with_suffix("")
            try:
                retried(partial(pending.replace, path))
            except OSError:
                _log.warning(
                    f"{path} is out of date, since another program has it open. Its new content is in {pending.name}, "
                    "which fem-rd reads in its place. Close that program, and give the new file the old one's name."
                )

    def _is_own(self, path: Path) -> bool:
        return bool(self._own_names.fullmatch(path.relative_to(self.path).as_posix()))


class SharedFolder(OutputFolder):
    """A folder that may hold the user's files too, as one of figures does.

    Its marker lists the checksum and a label for each file that the command wrote. A file is fem-rd's own only for as
    long as it matches its checksum, so one that the user has edited is never replaced.
    """

    def __init__(self, path: Path, command: str) -> None:
        super().__init__(path, command, marker=f".{command}-files")

    def write(self, name: str, content: Content) -> None:
        """No file is left pending among the user's own."""
        write(self.path / name, content, may_defer=False)

    def labels(self) -> dict[str, str]:
        """The label that each own file was written with, by name."""
        return {name: label for name, (_, label) in self._unchanged().items()}

    def own_files(self) -> list[Path]:
        return [self.path / name for name in self._unchanged()]

    def write_files(self, contents: Mapping[str, Content], *, label: str = "", keep_earlier: bool = True) -> None:
        """Write files by name, or none if one would replace a file of the user's.

        Without `keep_earlier`, own files of other names are removed.
        """
        try:
            self.subfolder()
            listed = self._unchanged()
            if foreign := [name for name in contents if name not in listed and (self.path / name).exists()]:
                problem = f"{self.path / foreign[0]} exists, and is not as an earlier {self.command} left it"
                raise ScenarioError(problem, "Move it away, or choose another folder with -o.")
            if not keep_earlier:
                self.remove_own_files()
                listed = {}
            for name, content in contents.items():
                self.write(name, content)
                listed[name] = _checksum(self.path / name), label
                self.write(self.marker.name, json.dumps(listed))
        except OSError as error:
            raise ScenarioError(f"cannot write to {self.path}: {explain(error)}", _CHOOSE_ANOTHER) from None

    def _unchanged(self) -> dict[str, tuple[str, str]]:
        """The marker's entries that still hold. Names come from the folder, so no entry can point outside it."""
        listed = self._listed()
        files = (path for path in sorted(self.path.glob("*")) if path.name in listed and path.is_file())
        return {path.name: listed[path.name] for path in files if _checksum(path) == listed[path.name][0]}

    def _listed(self) -> dict[str, tuple[str, str]]:
        with suppress(OSError, ValueError, TypeError, AttributeError):
            text = self.marker.read_text("utf-8", "replace")
            if text.startswith("{"):
                return {name: (checksum, label) for name, (checksum, label) in json.loads(text).items()}
            # Release 0.1 listed the files of an analysis as sha256sum does.
            return {name: (checksum, "") for checksum, _, name in (line.partition("  ") for line in text.splitlines())}
        return {}


def with_heading(document: dict[str, Any]) -> dict[str, Any]:
    """A document after the keys that every marker begins with. Its status is "finished" unless it says otherwise."""
    return {"format": FORMAT, "written_by": MAKER, "status": "finished"} | document


def _checksum(path: Path) -> str:
    with retried(lambda: path.open("rb")) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
