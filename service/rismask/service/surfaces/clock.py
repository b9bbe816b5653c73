"""A surface's clock. It is that of its reports, which need not be the service's or the gateway's."""

from typing import NamedTuple


class Clock(NamedTuple):
    """`now` is always the service's time. Clocks agree if they are within `slack_s`."""

    ahead_s: float = 0.0  # of the service's clock, at the last step
    skew_s: float = 0.0  # by which the gateway's times are moved back
    feed_ahead_s: float | None = None  # the newest report of the last batch, of the service's clock
    stepped_s: float | None = None  # the last step's time, as the gateway gave it

    def time_s(self, now: float) -> float:
        return now + self.ahead_s

    def after_reports(self, newest_s: float, now: float) -> "Clock":
        return self._replace(feed_ahead_s=newest_s - now)

    def time_for_reports(self, now: float, slack_s: float) -> float:
        """A feed that agrees with the service is right, whatever the gateway has said."""
        return now if self._is_feed_near(0, slack_s) else self.time_s(now)

    def after_step(self, given_s: float | None, now: float, slack_s: float) -> "Clock":
        """If the gateway alone is off, it is moved onto the service's clock.

        The skew then stays as it is, since the delays of requests would blur the masks' times.
        """
        if given_s is None:
            return self._replace(ahead_s=0.0, skew_s=0.0, stepped_s=now)
        ahead_s = given_s - now
        clock = self._moved_with(ahead_s - self.skew_s, given_s, slack_s)
        if clock._is_feed_near(ahead_s - self.skew_s, slack_s):
            skew_s = self.skew_s
        elif clock._is_feed_near(ahead_s, slack_s):
            skew_s = 0.0
        else:
            skew_s = ahead_s if clock._is_feed_near(0, slack_s) else self.skew_s
        return clock._replace(ahead_s=ahead_s - skew_s, skew_s=skew_s, stepped_s=given_s)

    def _moved_with(self, ahead_s: float, given_s: float, slack_s: float) -> "Clock":
        """If the gateway's clock has gone on evenly, a jump between the two was the service's."""
        if (
            self.stepped_s is None
            or self.feed_ahead_s is None
            or not 0 <= given_s - self.stepped_s <= slack_s
        ):
            return self
        jump_s = ahead_s - self.ahead_s
        return self._replace(feed_ahead_s=self.feed_ahead_s + jump_s * (abs(jump_s) > slack_s))

    def _is_feed_near(self, ahead_s: float, slack_s: float) -> bool:
        return self.feed_ahead_s is not None and abs(self.feed_ahead_s - ahead_s) <= slack_s
