"""Give each line of a survey a folder."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence

_LONGEST_FOLDER = 60
# Names that a survey's own files have, or that Windows keeps for itself.
_TAKEN = re.compile(
    r"(?i)slices|checkpoints|earlier|mare2dem|(con|prn|aux|nul|com\d|lpt\d)(\..*)?"
    r"|.*\.(html|json|csv|omf|tif|png|vtu|msh|mod|toml|grd)"
)


def folder_names(names: Sequence[str]) -> list[str]:
    """A safe one for each line's name, distinct also where letter case is ignored."""
    plain = [
        re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name)).lstrip(".-").rstrip(".")
        for name in names
    ]
    plain = [name[:_LONGEST_FOLDER] for name in plain]
    folded, folders = [name.casefold() for name in plain], []
    for name, own in zip(names, plain, strict=True):
        if not own or _TAKEN.fullmatch(own) or folded.count(own.casefold()) > 1:
            digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:6]
            own = f"{own.replace('.', '_') or 'line'}_{digest}"
        folders.append(own)
    return folders
