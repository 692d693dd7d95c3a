"""Antimony, which its own library turns into SBML."""

from __future__ import annotations

import re

from twoscale.errors import InputError

# The first member of the library's enumeration return_type.
_ALL_SYMBOLS = 0
_IMPORT = re.compile(r"""(?:^|;)[ \t]*import\s*\"""", re.MULTILINE)


def to_sbml(text: str) -> str:
    """Return the main model as SBML, with its submodels written out."""
    try:
        import antimony
    except ImportError:
        raise InputError(
            "importing Antimony needs the package antimony: install twoscale with the extra "
            "'antimony', as in pip install '.[antimony]'"
        ) from None
    if found := _IMPORT.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line}: 'import' is not supported; put the models in one file")
    antimony.clearPreviousLoads()
    if antimony.loadAntimonyString(text + "\n") < 0:
        cause = " ".join(antimony.getLastError().split()).removeprefix("Error in model string, ")
        raise InputError(f"not valid Antimony: {cause[:300]}")
    main = antimony.getMainModuleName()
    if not antimony.getNumSymbolsOfType(main, _ALL_SYMBOLS):
        raise InputError("the file holds no Antimony model")
    sbml = antimony.getSBMLString(main)
    if not sbml:
        raise InputError(f"not valid Antimony: {' '.join(antimony.getLastError().split())[:300]}")
    return str(sbml)
