"""How far a job is and how long it has left, from the log of the engine or of pw.x."""

import math
import re

_NUMBER = r"\d*\.\d+(?:E[+-]\d+)?"
_NEWS = re.compile(
    r"^progress (?P<done>\d+)/(?P<total>[1-9]\d*)$"
    r"|^working on (?P<subject>.+?)(?:: (?P<percent>\d+) %)?$"
    # With pools, pw.x counts the k-points of the first pool, which has at least as many as any other.
    r"|^ +Computing kpt #: *(?P<kpoint>\d+) +of *(?P<kpoints>[1-9]\d*)"
    r"|^ +(?P<end>End of band structure calculation)"
    rf"|^ +(?:scf )?convergence threshold *= *(?P<threshold>{_NUMBER})"
    rf"|^ +estimated scf accuracy *< *(?P<accuracy>{_NUMBER})",
    re.MULTILINE,
)


class Progress:
    """Follows one log. Times are seconds on any one clock, and `start` is when the job began to run.

    A stage may have several parts that each count from the start. The share and the time left are those of one part.
    """

    def __init__(self, start: float) -> None:
        self._part, self._done, self._total = 0, 0.0, 0.0
        self._part_began = self._last_advance = start
        self._first_seen: tuple[float, float] | None = None  # time, done
        self._subject = self._unfinished_line = ""
        self._threshold_ry = 0.0
        self._accuracies_ry: list[float] = []

    def read(self, text: str, now: float) -> None:
        """Take in what the log has gained since the last call."""
        lines, _, self._unfinished_line = (self._unfinished_line + text).rpartition("\n")
        for news in _NEWS.finditer(lines):
            if news["done"] and self._subject:
                self._advance(100 * int(news["done"]) / int(news["total"]), now)
            elif news["done"]:
                self._count(int(news["done"]), int(news["total"]), now)
            elif news["percent"]:
                self._advance(int(news["percent"]), now)
            elif news["subject"]:
                self._subject, self._done, self._total = news["subject"], 0, 0
                self._part_began, self._first_seen = now, None
            elif news["kpoint"]:  # It is printed before the work on that k-point.
                self._count(int(news["kpoint"]) - 1, int(news["kpoints"]), now)
            elif news["end"] and self._total:
                self._count(self._total, self._total, now)
            elif news["threshold"]:
                self._threshold_ry = float(news["threshold"])
            elif news["accuracy"] and self._threshold_ry:
                self._converge(float(news["accuracy"]), now)
        if self._total and self._first_seen is None:
            self._first_seen = now, self._done

    def describe(self, now: float) -> str:
        """Such as "the exchange, 40 %, about 3 min left"; empty while the log says nothing."""
        if self._subject and 0 < self._total == self._done:
            return f"after {self._subject}"
        words = [self._subject] if self._subject else [f"part {self._part}"] * (self._part > 1)
        if self._accuracies_ry:
            words.append(f"accuracy {self._accuracies_ry[-1]:.0e} Ry, goal {self._threshold_ry:.0e}")
        elif self._total:
            words.append(f"{int(100 * self._done / self._total)} %")
        if left := self.seconds_left(now):
            words.append(f"about {rough_duration(left)} left")
        return ", ".join(words)

    def seconds_left(self, now: float) -> float | None:
        """At the pace so far. None if there is no pace yet, or nothing left to count."""
        if self._first_seen is None or not 0 < self._done < self._total:
            return None
        # The pace since the first news is free of the time to set up, and of pieces that came from checkpoints.
        # But threads end their pieces together, so it counts only once it has been watched for long enough.
        since, before = self._first_seen
        if self._done == before or self._last_advance - since < since - self._part_began:
            since, before = self._part_began, 0
        left = (self._total - self._done) * (self._last_advance - since) / (self._done - before)
        # Between two pieces the time runs down, but not by more than a piece takes.
        piece = left / max(self._total - self._done, 1)
        return left - min(now - self._last_advance, 0.9 * piece)

    def _count(self, done: float, total: float, now: float) -> None:
        if total != self._total or done < self._done or self._done == self._total:
            self._part, self._part_began, self._first_seen = self._part + 1, self._last_advance, None
        self._done, self._total, self._last_advance = done, total, now

    def _advance(self, percent: float, now: float) -> None:
        """A part with a subject tells both of whole pieces and of shares inside them, and the larger counts."""
        if percent > self._done:
            self._done, self._total, self._last_advance = percent, 100, now

    def _converge(self, accuracy_ry: float, now: float) -> None:
        """An scf gains about the same number of digits in each iteration, so digits are what is counted."""
        self._accuracies_ry.append(max(accuracy_ry, self._threshold_ry))
        first, best = self._accuracies_ry[0], min(self._accuracies_ry)
        self._done, self._total = math.log10(first / best), math.log10(first / self._threshold_ry)
        self._last_advance = now


def duration(seconds: float) -> str:
    """Such as "42 s", "3 min 05 s" or "2 h 10 min"."""
    minutes, rest = divmod(int(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"


def rough_duration(seconds: float) -> str:
    """With no more digits than an estimate deserves."""
    if seconds < 90:
        return f"{5 * math.ceil(seconds / 5)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
