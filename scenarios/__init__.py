"""The built-in scenarios: every TOML file in this folder. Its first line is the comment that `edgebed list` shows."""

from pathlib import Path

DEFAULT = "default"


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
