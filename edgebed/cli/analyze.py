"""`edgebed analyze`."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Annotated, TextIO

import typer

from edgebed.analysis.audit import audit
from edgebed.analysis.routes import ObservedRoute
from edgebed.analysis.rows import Rebuilt
from edgebed.cli.terminal import FAILED, exit_statuses, say, warn
from edgebed.common.errors import BadInput, suggest
from edgebed.results import owner
from edgebed.results.folder import REQUESTS, SUMMARY
from edgebed.results.owner import unwritten
from edgebed.results.privacy import as_private_as

_IMAGES = (".svg", ".png", ".pdf")


def analyze(
    source: Annotated[Path, typer.Argument(metavar="DIR|CAPTURE", help="A result folder, or a pcap or pcapng file.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write to this new file.")] = None,
    draw: Annotated[
        int | None, typer.Option(metavar="INDEX", help="Draw this request's path, into an SVG, PNG or PDF file.")
    ] = None,
    scheme: Annotated[str | None, typer.Option(metavar="LABEL", help="Whose request to draw.")] = None,
) -> None:
    """Rebuild the requests from captured packets, as CSV.

    For a result folder, it also reports where requests.csv disagrees with them.
    """
    with exit_statuses(), as_private_as([source], out or Path()):
        if draw is None and scheme is not None:
            raise BadInput("--scheme chooses whose request to draw. Add --draw INDEX, or leave it out.")
        if draw is not None:
            out = out or Path(f"request-{draw}.svg")
        if out:
            _require_fit(out, is_image=draw is not None)
        rebuilt = Rebuilt(source)
        for warning in rebuilt.warnings:
            warn(warning)
        if out and draw is not None:
            _draw(rebuilt, _route(rebuilt, source, draw, scheme), out)
            return
        _list(rebuilt, out)
        if source.is_dir() and any((source / name).exists() for name in (REQUESTS, SUMMARY)):
            _audit(source, rebuilt)


def _require_fit(out: Path, is_image: bool) -> None:
    if os.path.lexists(out):
        raise BadInput(f"{out}: exists, and nothing is overwritten. Choose another file with --out.")
    if is_image and out.suffix.lower() not in _IMAGES:
        raise BadInput(f"--out {out}: a diagram's file must end in one of {', '.join(_IMAGES)}.")
    if not is_image and out.suffix.lower() in _IMAGES:
        raise BadInput(f"--out {out}: the requests are written as CSV. For a diagram, add --draw INDEX.")


@contextmanager
def _created(path: Path) -> Iterator[TextIO]:
    """Creates a file, and removes it if the writing fails."""
    try:
        owner.make_folder(path.parent)
        file = owner.create(path)
    except OSError as error:
        raise BadInput(f"--out {path}: {error.strerror}. Choose another file.") from None
    try:
        with file:
            yield file
    except BaseException as error:
        path.unlink()
        if isinstance(error, OSError):
            raise unwritten(path, error) from None
        raise


def _list(rebuilt: Rebuilt, out: Path | None) -> None:
    if out:
        with _created(out) as file:
            count = rebuilt.write(file)
    elif sys.stdout.isatty():
        count = rebuilt.write(text := io.StringIO())
        say(text.getvalue().replace("\r\n", "\n").rstrip("\n"))
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
        try:
            count = rebuilt.write(sys.stdout)
            sys.stdout.flush()
        except BrokenPipeError:  # typer ends quietly on it
            raise
        except OSError as error:
            raise unwritten(Path("standard output"), error) from None
    fetches = "" if count == len(rebuilt.legs) else f" ({len(rebuilt.legs):,} HTTP requests, with fetches and fills)"
    say(f"{rebuilt.packets:,} packets hold {count:,} requests{fetches}.", stderr=True)
    if left_out := rebuilt.left_out:
        kinds = ", ".join(f"{packets:,} {kind}" for kind, packets in left_out.most_common())
        say(f"Left out {left_out.total():,} of the packets: {kinds}.", stderr=True)


def _audit(folder: Path, rebuilt: Rebuilt) -> None:
    if not (folder / REQUESTS).exists():
        warn(f"{folder} has no {REQUESTS}, so there is nothing to compare the packets with.")
        return
    outcome = audit(folder, rebuilt)
    for warning in outcome.warnings:
        warn(warning)
    if outcome.on_own_host:
        say(f"{outcome.on_own_host:,} requests never left their own host, so no packet shows them.", stderr=True)
    if gaps := outcome.first_byte_gaps_ms:
        say(f"The client's first byte is a median of {median(gaps):.3f} wall ms after the packets'.", stderr=True)
    if outcome.disagreements:
        say("\n".join(outcome.disagreements), stderr=True)
        count = len(outcome.disagreements)
        say(f"{folder / REQUESTS} disagrees in {count:,} {'places' if count > 1 else 'place'}.", "red", stderr=True)
        raise typer.Exit(FAILED)
    say(f"{folder / REQUESTS} agrees with the packets on all {outcome.compared:,} requests.", stderr=True)


def _route(rebuilt: Rebuilt, source: Path, index: int, scheme: str | None) -> ObservedRoute:
    by_scheme: dict[str, ObservedRoute] = {}
    for route in rebuilt.routes():
        label, request = route.first.tag
        if request and request.index == index:
            by_scheme.setdefault(label, route)
    if not by_scheme:
        raise BadInput(f"--draw {index}: no packet in {source} has this index. `edgebed analyze` lists those that do.")
    if scheme is None and len(by_scheme) > 1:
        raise BadInput(f"--draw {index}: several schemes have it. Add --scheme with one of: {', '.join(by_scheme)}.")
    if scheme is not None and scheme not in by_scheme:
        raise BadInput(f"--scheme {scheme}: has no request {index} in {source}. {suggest(scheme, by_scheme)}")
    return by_scheme[scheme] if scheme is not None else by_scheme.popitem()[1]


def _draw(rebuilt: Rebuilt, route: ObservedRoute, out: Path) -> None:
    from edgebed.analysis.diagram import diagram  # matplotlib takes a second to import

    image = diagram(route, rebuilt.row(route), out.suffix.lower().removeprefix("."))
    with _created(out) as file:
        file.buffer.write(image)
    say(f"The diagram is {out}")
