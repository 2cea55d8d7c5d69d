"""The default decoder: the mean of several decoders' standardised scores. It tunes nothing."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field, SerializeAsAny

from bcid.decoders.base import Arrays, Decoder, Examples, Scorer, Shape
from bcid.decoders.fbcsp import Fbcsp
from bcid.decoders.riemann import Riemann
from bcid.dsp.filters import Band
from bcid.settings import plugin_from

RHYTHMS = ((8.0, 13.0), (13.0, 20.0), (20.0, 30.0))
MEMBERS = (
    Riemann(kind="riemann"),
    Riemann(kind="riemann", bank=RHYTHMS, penalty=30.0),
    Fbcsp(kind="fbcsp", bank=((8.0, 13.0), (13.0, 30.0))),
)
Member = Annotated[SerializeAsAny[Decoder], plugin_from("bcid.decoders")]


class Auto(Decoder):
    members: tuple[Member, ...] = Field(MEMBERS, min_length=1, max_length=8)

    def bands(self, rate: float) -> list[Band]:
        return [band for member in self.members for band in member.bands(rate)]

    def _parts(self, rate: float) -> Iterator[tuple[str, Decoder, slice]]:
        """Each member, with the prefix of its arrays and its share of the bands."""
        first = 0
        for number, member in enumerate(self.members):
            count = len(member.bands(rate))
            yield f"{number}.", member, slice(first, first + count)
            first += count

    def fit(self, examples: Examples) -> Arrays:
        return {
            prefix + name: array
            for prefix, member, bands in self._parts(examples.shape.rate)
            for name, array in member.fit(examples.of_bands(bands)).items()
        }

    def scorer(self, arrays: Arrays, shape: Shape, hop_s: float) -> Scorer:
        scorers = []
        for prefix, member, bands in self._parts(shape.rate):
            own = {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}
            scorers.append((member.scorer(own, shape, hop_s), bands))
        return lambda window: np.mean([score(window[bands]) for score, bands in scorers], axis=0)
