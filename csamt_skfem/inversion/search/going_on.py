"""Take up an earlier inversion's search, and leave a trail for a later one."""

import numpy as np
import pandas as pd

from ...equality import same
from ...model.model import Model
from ..objective.misfit import Misfit
from ..objective.noise import Weights
from ..prepare.trail import KEYS, Trail
from ..problem import Problem
from ..sensitivities.corrected import correction
from .check import AGREEMENT, Checked, in_errors
from .left_out import FIRST_CALM
from .search import Progress, Search

# The weights and the shifts follow from the section, in so many rounds.
_ROUNDS = 2
# What a higher order adds is smooth in the model. So the earlier correction serves if it has
# this share of the rows, and ln ρ has moved by less than the second, as an RMS.
_MOST_ROWS, _NEARBY = 0.95, 0.25
# That of the check changes by up to this many times itself for a unit move.
_CHANGE = 2.0


class GoingOn(Search):
    """A search from where the `trail` of its problem's plan ended."""

    @classmethod
    def from_trail(cls, problem: Problem) -> Search:
        """With the earlier section, wire, calm and spreads of the shifts."""
        trail, unknowns = problem.plan.trail, problem.unknowns
        assert trail is not None
        log_rho = trail.on(problem.cells, problem.names, problem.first_parameters)
        calm = problem.settings.calm or ((trail.calm or FIRST_CALM) if problem.chooses_calm else 1)
        guide = log_rho[: len(log_rho) * bool(problem.knowledge.logs)]
        objective = problem.objective(calm, guide)
        if problem.plan.target is not None:
            objective = objective._replace(trade_off=trail.trade_off or 0.0)
        point = objective.at(np.clip(unknowns.change_to(log_rho), *objective.limits))
        progress = Progress(calm, np.full(len(log_rho), np.nan), problem.learns, guide=guide)
        progress.calm_is_chosen, progress.stalls = trail.calm is not None, 1
        search = cls(problem, objective, point, progress)
        known = search._known()
        if known is not None and np.allclose(search.log_rho, log_rho, atol=1e-3):
            accurate = known.accurate[: problem.fitted].to_numpy()
            search._correct(np.where(np.isnan(accurate), point.fit.values, accurate))
        elif not problem.forward.high_order:
            search._correct(problem.forward.at_high_order(search.log_rho))
        search._update(misfit=_as_learnt(objective.misfit, trail))
        for _ in range(_ROUNDS):
            search._update(misfit=search.objective.misfit.reweighed(search.point.fit))
        search._record()
        return search

    def _known(self) -> pd.DataFrame | None:
        """The earlier values of all rows, if they are those of this mesh and these sources."""
        problem, trail = self.problem, self.problem.plan.trail
        assert trail is not None
        alike = same(problem.cells, trail.cells) and problem.names == tuple(trail.parameters)
        alike &= problem.settings.forward == trail.settings.forward
        ours, theirs = problem.laid.model, trail.model
        alike &= ours.solver.displacement_currents == theirs.solver.displacement_currents
        paths = [[np.round(getattr(s, "path", 0)) for s in one.sources] for one in (ours, theirs)]
        known = trail.values_of(problem.rows) if alike and same(*paths) else None
        if known is None or known.ratio[: problem.fitted].notna().mean() < _MOST_ROWS:
            return None
        return known

    def _renew_correction(self) -> None:
        if self._moved() > _NEARBY:
            super()._renew_correction()

    def _check(self, last: bool) -> Checked | None:
        known, trail = self._known(), self.problem.plan.trail
        assert trail is not None
        if known is None or (moved := self._moved()) > 1 / _CHANGE:
            return super()._check(last)
        high_order = self.objective.forward.model.accurate(self.log_rho, 0)
        assert high_order is not None
        values = high_order * known.ratio.fillna(1).to_numpy() + known.offset.fillna(0).to_numpy()
        fit = self.objective.misfit.fit(values[: self.problem.fitted])
        off = _CHANGE * moved * in_errors(fit, high_order[: self.problem.fitted])
        if off > AGREEMENT or not (last or fit.misfit <= self.goal):
            return super()._check(last)
        return Checked(values, fit, *trail.check, 1, high_order)

    def _moved(self) -> float:
        """The RMS change in ln ρ since the earlier check; infinite if that cannot serve at all."""
        trail = self.problem.plan.trail
        if trail is None or self._known() is None or self.progress.corrections:
            return np.inf
        change = self.log_rho - np.concatenate(list(trail.parameters.values()))
        felt = np.nan_to_num(self.progress.sensitivity, nan=1) + 1e-30
        return float(np.sqrt(np.average(change**2, weights=felt)))


def _as_learnt(misfit: Misfit, trail: Trail) -> Misfit:
    """With the earlier distortion of each dipole, its spreads, and the weights of the data."""
    if (known := trail.values_of(misfit.rows)) is not None:
        effects = {name: known[name].to_numpy() for name in misfit.shared if name in known}
        own = (
            known[name].fillna(pd.Series(stated))
            for name, stated in misfit.weights._asdict().items()
        )
        misfit = misfit.starting_at(effects, Weights(*(one.to_numpy() for one in own)))
    return misfit.sharing(
        {
            name: one._replace(spread=0 * one.spread + learnt[0], limits=(learnt[1], learnt[2]))
            for name, one in misfit.shared.items()
            if one.limits and (learnt := trail.spreads.get(name))
        }
    )


def trail_of(search: Search, checked: Checked) -> Trail:
    """That of a search which has ended; the driver adds how it was called."""
    problem, shared = search.problem, search.objective.misfit.shared
    properties = problem.forward.properties
    return Trail(
        keys=problem.plan.given,
        settings=problem.settings,
        alone=False,
        cells=problem.cells,
        parameters=dict(zip(properties.names, properties.split(search.log_rho), strict=True)),
        model=Model(**{name: getattr(problem.laid.model, name) for name in Model.model_fields}),
        sources=tuple(found._replace(coils=None) for found in problem.plan.sources),
        moves=problem.moves,
        calm=search.progress.calm if search.progress.calm_is_chosen else None,
        trade_off=search.objective.trade_off,
        spreads={n: (one.spread.mean(), *one.limits) for n, one in shared.items() if one.limits},
        values=_values(search, checked),
        check=(checked.fraction, checked.in_errors, checked.agree),
    )


def _values(search: Search, checked: Checked) -> pd.DataFrame:
    misfit, accurate = search.objective.misfit, checked.fit.values
    learnt = misfit.weights._asdict() | misfit.log_effects(checked.fit)
    ratio, offset = correction(checked.high_order[: len(accurate)], accurate)
    rows = misfit.rows[KEYS].assign(accurate=accurate, ratio=ratio, offset=offset, **learnt)
    return rows.reset_index(drop=True)
