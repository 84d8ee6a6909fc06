"""Recognizing the step that a vector environment spends on a reset, under Gymnasium's NEXT_STEP autoreset.

In a loop that the user owns, it comes as a step from an episode's last observation to the next one's first, with no
reward. A real episode may begin like that too, so any sign that the loop resets by itself ends the search.
"""

import warnings

_MOST_STARTS = 1_000
_WARNING = (
    "An episode began at the last observation of the one before, with a reward of 0. That is how a vector environment"
    " resets under NEXT_STEP autoreset, so such steps are not stored or counted. If they are real steps, call"
    " abandon_episode after each episode's end, and they are kept."
)


class FillerSteps:
    def __init__(self) -> None:
        self._ended: set[int] = set()  # the streams whose episode has just ended
        self._suspected: set[int] = set()
        self._starts: set[bytes] = set()  # the observations at which episodes really began
        self._is_possible, self._is_confirmed = True, False

    def may_come(self, stream: int) -> bool:
        return self._is_possible and stream in self._ended

    def begin(self, stream: int, observation: bytes, *, is_as_before: bool) -> None:
        """An episode begins, perhaps at the last observation of the one before."""
        if self.may_come(stream) and is_as_before:
            if self._is_confirmed or observation not in self._starts:
                self._suspected.add(stream)
        elif stream in self._ended:
            self._is_possible = self._is_confirmed = False
        elif len(self._starts) < _MOST_STARTS:
            self._starts.add(observation)
        self._ended.discard(stream)

    def is_filler(self, stream: int, reward: float, *, ends: bool) -> bool:
        """Ask this of every step."""
        if stream in self._suspected:
            self._suspected.remove(stream)
            if not (reward or ends):
                if not self._is_confirmed:
                    self._is_confirmed = True
                    warnings.warn(_WARNING, RuntimeWarning, stacklevel=4)
                return True
            self._is_possible = self._is_confirmed = False
        if ends:
            self._ended.add(stream)
        return False

    def forget(self, stream: int) -> None:
        self._ended.discard(stream)
        self._suspected.discard(stream)
