"""The poses of all the actors in one frame: a rough round, then a fine one on sharper labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..body.body_model import Placed
from ..evidence.frames.frame_reader import Exposure
from ..evidence.roi.cropping import Framing
from ..evidence.roi.view_crop import Shot, enough_of
from ..job.job import Settings
from ..terms.support.cue import Past
from .actor_tracker import Performer
from .global_search.unexplained_pixels import reclaim
from .pose_solver import Attempt
from .segmentation import Segmenter
from .stopwatch import Stopwatch

Attempts: TypeAlias = dict[Performer, Attempt]


@dataclass(frozen=True, eq=False)
class Ensemble:
    frame: int
    performers: Sequence[Performer]
    exposures: Sequence[Exposure]
    before: dict[str, Shot]  # the last frame's shots, by view
    segmenter: Segmenter
    settings: Settings
    random: np.random.Generator

    def solve(self, present: Sequence[Performer], watch: Stopwatch) -> Attempts:
        """Those who are not `present` stay as they are, and are given no footage."""
        with watch("evidence"):
            company = {each.actor.name: each.expect(self.frame) for each in present}
            framed = [each.framed(self.frame) for each in present]
            shots = self._framing(framed).shoot(self.exposures) if present else []
            attempts = {
                each: self._begin(each, present, shots, company) for each in self.performers
            }
        together, searching = len(present) > 1, self.settings.global_search
        some = enough_of(shots, self.frame)
        for rough in (True, False):
            if together:
                with watch("segmentation"):
                    self.segmenter.separate(
                        some if rough else shots, list(company.values()), rough, self.random
                    )
            for performer, attempt in attempts.items():
                with watch("local"):
                    attempt.fit(rough)
                if searching and not rough:
                    with watch("global"):
                        attempt.mend()
                if performer in present:
                    company[performer.actor.name] = attempt.placed
            if together and searching and rough:
                with watch("global"):
                    mixtures = self.segmenter.mixtures(list(company.values()))
                    reclaim([attempts[each] for each in present], some, mixtures)
                company |= {each.actor.name: attempts[each].placed for each in present}
            if rough and present:
                with watch("evidence"):
                    foreseen = [each.foresee(self.frame, attempts[each]) for each in present]
                    self._framing(foreseen).shoot_next(self.exposures)
        return attempts

    def _framing(self, actors: Sequence[Placed]) -> Framing:
        names = sorted(each.actor.name for each in self.performers)
        return Framing(actors, names, self.settings.effort.actor_pixels)

    def _begin(
        self,
        performer: Performer,
        present: Sequence[Performer],
        shots: list[Shot],
        company: dict[str, Placed],
    ) -> Attempt:
        if performer not in present:
            return performer.carry(self.frame, company, self.random)
        past = None
        if performer.poses:
            own = performer.last_seen()
            others = [each.last_seen() for each in present if each is not performer and each.poses]
            past = Past(self.before, own.posed, own.skin, others)
        return performer.begin(self.frame, shots, past, company, self.random)
