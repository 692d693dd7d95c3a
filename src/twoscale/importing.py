"""Turn SBML, Antimony or LaTeX into a model file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from twoscale import latex, limits, sbml
from twoscale.claims.file import loads
from twoscale.errors import InputError
from twoscale.model.document import decode, read_bytes
from twoscale.sbml.antimony import to_sbml

_ANTIMONY, _LATEX = (".ant", ".antimony"), (".tex", ".md", ".txt")
_SBML_START = re.compile(r"\s*<(\?xml|sbml)")


def import_(path: str | Path, *, fast: Sequence[str] = ()) -> str:
    r"""Return the text of a model file, as `twoscale import` prints it.

    The file's ending gives its format. The rates of the reactions in `fast` are divided by eps.
    What had to be supplied or left out is logged as a warning. Raises InputError.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paper = Path(folder, "decay.tex")
    ...     _ = paper.write_text(r"$\dot x = -kx$ with $k = 2$ and $x(0) = 5$")
    ...     print(import_(paper).partition("[equations]\n")[2].partition("\n\n")[0])
    # \dot x = -kx
    x = "-k*x"
    """
    path = Path(path)
    text, _ = decode(read_bytes(path, limits.SBML_BYTES), str(path))
    try:
        converted = _convert(text, path, [fast] if isinstance(fast, str) else fast)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if len(converted.encode()) > limits.FILE_BYTES:
        raise InputError(
            f"{path}: the model file would pass the limit of {limits.FILE_BYTES:,} bytes"
        )
    loads(converted, f"{path}, once converted")
    return converted


def _convert(text: str, path: Path, fast: Sequence[str]) -> str:
    ending = path.suffix.lower()
    if _SBML_START.match(text) or ending not in (*_ANTIMONY, *_LATEX):
        if not text.lstrip().startswith("<"):
            raise InputError(
                "line 1: not valid XML; Antimony must end in .ant, and LaTeX in .tex, .md or .txt"
            )
        return sbml.convert(text, path, fast)
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {limits.FILE_BYTES:,} bytes")
    text = re.sub(r"\r\n?", "\n", text)
    if ending in _LATEX:
        if fast:
            raise InputError("--fast names reactions, which LaTeX does not have")
        return latex.convert(text, path)
    generated = to_sbml(text)
    try:
        return sbml.convert(generated, path, fast)
    except InputError as error:
        # The lines of the SBML that was generated mean nothing to the file's author.
        raise InputError(re.sub(r"^line \d+: | at line \d+", "", str(error))) from None
