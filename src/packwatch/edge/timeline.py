"""The monitor's clock, which keeps rising evenly whatever the wall clock does."""

from dataclasses import dataclass

from packwatch.core.arrays import NS_PER_S

_LARGEST_SLIP_NS = 2 * NS_PER_S
_LEAST_STEP_NS = 1_000_000


@dataclass
class Timeline:
    offset_ns: int = 0  # wall clock less monitor's clock
    last_ns: int | None = None  # on the monitor's clock
    step_ns: int = NS_PER_S
    last_steady_ns: int | None = None  # means nothing after a restart

    def place(self, first_ns: int, last_ns: int, steady_ns: int | None) -> float:
        """Set `offset_ns` for samples with these stamps. Gives the seconds that the clock stepped.

        With no steady clock to compare with, a step forward cannot be told from a gap.
        """
        slip_ns = 0
        if self.last_ns is not None:
            stamped_ns = true_ns = first_ns - self.offset_ns - self.last_ns
            if steady_ns is not None and self.last_steady_ns is not None:
                if abs(stamped_ns - (steady_ns - self.last_steady_ns)) > _LARGEST_SLIP_NS:
                    true_ns = steady_ns - self.last_steady_ns
            elif stamped_ns < -_LARGEST_SLIP_NS:
                true_ns = self.step_ns
            self.step_ns = true_ns if true_ns > 0 else _LEAST_STEP_NS
            slip_ns = stamped_ns - self.step_ns
            self.offset_ns += slip_ns
        self.last_ns, self.last_steady_ns = last_ns - self.offset_ns, steady_ns
        return slip_ns / NS_PER_S if abs(slip_ns) > _LARGEST_SLIP_NS else 0.0
