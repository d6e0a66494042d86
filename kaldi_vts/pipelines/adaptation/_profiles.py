"""The table of --profiles."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass

from ...errors import KaldiVtsError
from ...io.specifiers import is_specifier
from ...io.spool import Spool
from ...io.tables import read_table
from ...models._profile import PROFILE, SpeakerProfile, check_model
from ...models.system import System
from ...settings import Settings, option
from .._speaker import Speaker
from .stored import _EVERYONE, StoredTransforms

CACHED_PROFILES = 4

ProfileOf = Callable[[Speaker], SpeakerProfile | None]


@dataclass(frozen=True)
class ProfileOptions(Settings):
    profiles: str = option("", "rspecifier of speakers' profiles from enrol, or one profile's file for everybody")


class ProfileTable:
    """Every profile is checked at once, and then waits in a temporary file. Threads may share this.

    `owners` says whose each utterance is, as it does for stored transforms.
    """

    def __init__(
        self, stack: contextlib.ExitStack, name: str, system: System, num_cepstra: int, owners: StoredTransforms
    ) -> None:
        self._name = name
        self._owners = owners
        self.stored = stack.enter_context(Spool(PROFILE))
        is_table = is_specifier(name)
        for key, profile in read_table(name, PROFILE) if is_table else [(_EVERYONE, SpeakerProfile.load(name))]:
            where = f"'{name}', key {key}: the profile" if is_table else f"the profile '{name}'"
            check_model(profile, system, num_cepstra, where)
            if key in self.stored:
                raise KaldiVtsError(f"'{name}' has the key {key} twice; remove one")
            self.stored.add(key, profile)
        self._load = functools.lru_cache(CACHED_PROFILES)(self.stored.__getitem__)

    def __call__(self, speaker: Speaker) -> SpeakerProfile | None:
        """The profile under the speaker's name, or else that of its first utterance."""
        if speaker.name in self.stored:
            return self._load(speaker.name)
        key = speaker.utterances[0].key.partition(" ")[0]  # a piece of a long key has its time after a space
        name = self._owners.owner(key, self.stored, self._name)
        return None if name is None else self._load(name)
