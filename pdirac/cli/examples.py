"""The example inputs. They live in run/, which an installation ships as `pdirac.examples`."""

from pathlib import Path


def example_files() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "run"
    files = [*folder.glob("*.toml"), *folder.glob("examples/*.toml")]
    return dict(sorted((file.stem, file) for file in files))
