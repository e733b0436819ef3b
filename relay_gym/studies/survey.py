"""What a mesh is made of, as text, as a scenario file and as a picture."""

from pathlib import Path

from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.files import Document, atomic, make_folder, versions
from relay_gym.reports.text import Section
from relay_gym.scenarios.kinds import kind_of, known_load
from relay_gym.theory.capacity import load_note

FORMAT_VERSION = 1


def survey(
    network: Network, title: str, out: Path | None, picture: Path | None
) -> tuple[Document, list[Section]]:
    """Describe a mesh, and save it and its picture.

    Args:
        network: The mesh.
        title: What the picture calls it.
        out: The scenario file to write, if any.
        picture: The picture to write, if any. Its suffix is its format.

    Returns:
        The facts for JSON, and the same as sections for a reader.
    """
    kind = kind_of(network)
    if kind.maps is None:
        raise InputError(f"{title} is a {kind.name}, and not a mesh")
    found, load = kind.maps.survey(network), known_load(network)
    document = {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        **found.facts,
        "load": load.value if load else None,
        "load_bounds": (load.low, load.high) if load else None,
        "out": out and str(out),
        "picture": picture and str(picture),
    }
    lines = [found.summary, f"Load: {load or 'not known'}", load_note(network)]
    written = []
    if out:
        kind.maps.save(network, out)
        written.append(f"The scenario is in {out}.")
    if picture:
        from relay_gym.reports import style  # Matplotlib is slow to import

        make_folder(picture.parent)
        figure = found.draw(f"{title}: {network.size}")
        with atomic(picture) as scratch:
            scratch.write_bytes(style.picture(figure, picture.suffix[1:].lower()))
        written.append(f"The picture is in {picture}.")
    ending = " ".join(written) or "For a picture, give --out or --picture."
    return document, ["\n".join(filter(None, lines)), *found.sections, ending]
