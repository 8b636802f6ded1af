"""All that is settled before the fit, from a model or from the data alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from ...data.job import place_job
from ...data.observations import transmitter_text
from ...data.on_terrain import onto_a_profile, terrain_under
from ...errors import InputError
from ...model.earth import Earth
from ...model.grids import Terrain
from ...model.model import Model
from ..settings import Settings
from .marine import with_a_sea
from .physics import with_physics
from .selection import Selection, select
from .source import FoundSource, settle_sources
from .trail import Trail

Start = Model | Earth | Mapping[str, Any]
# Stands in for the earth, until layers have been fitted.
_ANY_EARTH = {"resistivity": [100.0]}
_GUESSED = "(guessed)"


class Plan(NamedTuple):
    """The model's `keys`, the data and the settings of one inversion.

    Attributes:
        target: The misfit to reach, or None to find the most probable model.
        needs_start: Whether the keys' earth only stands in for layers that are still to be fitted.
        sources: Those that were checked or found.
        notes: What was settled of the frame and of the physics, in plain words.
        given: The keys as the user gave them, in the frame of the data.
        terrain: The ground in both directions, of which the keys hold one profile or one level.
        trail: That of the inversion from which this one goes on.
    """

    keys: Mapping[str, Any]
    selection: Selection
    settings: Settings
    target: float | None
    needs_start: bool = False
    sources: tuple[FoundSource, ...] = ()
    notes: Mapping[str, str] = {}
    given: Mapping[str, Any] = {}
    trail: Trail | None = None
    terrain: Terrain | None = None

    def on_one_ground(self) -> "Plan":
        """With any terrain set apart, and the survey on its profile; for a volume, on its level."""
        rows, aside = self.selection[:2]
        if (
            terrain := terrain_under(
                self.keys, rows.assign(transmitter="") if self.is_guessed else rows
            )
        ) is None:
            return self
        if self.settings.dimension == 3 and self.is_guessed:
            raise InputError(
                "earth.terrain", "needs the wire's true place in 3D; give --transmitter"
            )
        keys, moved = onto_a_profile(self.keys, rows, terrain, self.settings.dimension == 3)
        selection = self.selection._replace(rows=moved(rows), aside=moved(aside))
        sources = tuple(
            one._replace(coils=None if one.coils is None else moved(one.coils))
            for one in self.sources
        )
        return self._replace(keys=keys, selection=selection, sources=sources, terrain=terrain)

    @property
    def is_guessed(self) -> bool:
        """Whether any wire is."""
        return any(found.wire for found in self.sources)

    @classmethod
    def from_model(
        cls,
        keys: Mapping[str, Any],
        data: pd.DataFrame,
        settings: Settings,
        trail: Trail | None = None,
    ) -> "Plan":
        """Everything as the user gave it."""
        job, settings = place_job(keys, data), settings.with_defaults(target_rms=1.0)
        keys, selection, _ = with_physics(job.keys, select(job.data, settings), settings, False)
        notes = {"frame": job.note}
        return cls(
            keys, selection, settings, settings.target_rms, False, (), notes, job.keys, trail
        )

    @classmethod
    def from_data(
        cls,
        keys: Mapping[str, Any],
        data: pd.DataFrame,
        settings: Settings,
        trail: Trail | None = None,
    ) -> "Plan":
        """Whatever the user did not give is found from the data."""
        # Layers take what a section does to E and H for a change in the wire, so they leave it be.
        settings = settings.with_defaults(
            judge=True, robust=True, static_shifts=True, refine_wire=settings.dimension > 1
        )
        settings = settings.with_defaults(mixing=settings.static_shifts)
        given, data, _, placed = place_job(keys, data)
        keys, selection, physics = with_physics(given, select(data, settings), settings, True)
        keys, sea = with_a_sea(keys, selection.rows)
        sources: tuple[FoundSource, ...] = ()
        if settings.forward != "plane-wave":
            earlier = trail.sources if trail else ()
            sources = tuple(settle_sources(selection, Model.sources_in(keys), earlier))
        needs_start, keys = lacks_layers(keys), with_any_earth(keys)
        selection = selection._replace(
            rows=with_sources(selection.rows, sources), aside=with_sources(selection.aside, sources)
        )
        return cls(
            keys,
            selection,
            settings,
            settings.target_rms,
            needs_start,
            sources,
            {"frame": placed, "physics": physics, "sea": sea},
            given,
            trail,
        )


def keys_of(model: Start, place: str) -> dict[str, Any]:
    """The keys of a model, an earth, or some keys."""
    if not isinstance(model, Model | Earth | Mapping):
        raise InputError(place, "must be a Model or an Earth; read a file with load_model()")
    return {"earth": model} if isinstance(model, Earth) else dict(model)


def lacks_layers(keys: Mapping[str, Any]) -> bool:
    """Whether the layers of the start are left to be fitted."""
    earth = keys.get("earth", {})
    return isinstance(earth, Mapping) and "resistivity" not in earth and "mesh" not in keys


def with_any_earth(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """The keys themselves if they give resistivities, or else a copy with a stand-in."""
    if not lacks_layers(keys):
        return keys
    return {**keys, "earth": {**keys.get("earth", {}), **_ANY_EARTH}}


def modelled_name(found: FoundSource) -> str:
    """A guessed wire says so in its name, and thus in every file that is written."""
    return f"{found.name} {_GUESSED}".strip() if found.kind == "guessed" else found.name


def with_sources(rows: pd.DataFrame, sources: tuple[FoundSource, ...]) -> pd.DataFrame:
    """The rows with each source that their file does not state."""
    for found in (found for found in sources if found.kind != "stated" or found.inherited):
        own = rows.source.isin([found.name, modelled_name(found)])
        rows = rows.assign(
            transmitter=rows.transmitter.mask(own, transmitter_text(found.source)),
            source=rows.source.mask(own, modelled_name(found)),
        )
    return rows
