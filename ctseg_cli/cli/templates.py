"""`ctseg new`: the example decks, and the files that they read."""

import re
import shutil
import sys
from pathlib import Path

from ..errors import InputError

HIDDEN_FOLDERS = ("paper",)


def show_template(template: str, folder: Path | None) -> None:
    package = Path(__file__).parents[1]
    inputs = next(path for path in (package / "inputs", package.parent / "inputs") if path.is_dir())
    found = (path for path in inputs.rglob("*.toml") if path.parent.name not in HIDDEN_FOLDERS)
    decks = {path.stem: path for path in sorted(found, key=lambda path: path.stem)}
    name = template.lower().removesuffix(".toml").replace("-", "_")
    if name == "list":
        for stem, path in decks.items():
            print(f"{stem:20} {path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return
    if name not in decks:
        raise InputError(f"There is no template {template}. Choose one of: {', '.join(decks)}.")
    text = decks[name].read_text(encoding="utf-8")
    named = dict.fromkeys(re.findall(r'^(?:path|win|input) *= *"([^"]+)"', text, re.MULTILINE))
    brought = [path for file in named if (path := decks[name].with_name(file)).is_file() and path.suffix != ".h5"]
    if folder:
        _copy([decks[name], *brought], folder)
    else:
        print(text, end="")
    if brought and not folder:
        files = " and ".join(path.name for path in brought)
        print(f"Note: This deck reads {files}. `ctseg new {name} -o FOLDER` writes all of it there.", file=sys.stderr)
    if missing := [file for file in named if file not in (path.name for path in brought)]:
        print(f"Note: Put the path of your own file in the place of {' and '.join(missing)}.", file=sys.stderr)


def _copy(files: list[Path], folder: Path) -> None:
    """A file that is there already may stay if it is the same."""
    try:
        for file in files:
            if (folder / file.name).exists() and (folder / file.name).read_bytes() != file.read_bytes():
                raise InputError(f"{folder / file.name} exists, and is another file. Choose another folder with -o.")
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            if not (folder / file.name).exists():
                shutil.copyfile(file, folder / file.name)
            print(folder / file.name)
    except OSError as problem:
        raise InputError(f"Cannot write to {folder}: {problem.strerror}. Choose another folder with -o.") from None
