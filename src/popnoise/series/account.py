"""What the user is told about the reading of a file."""

from collections.abc import Iterable
from dataclasses import dataclass, field

_MOST_LINES_SHOWN = 5


@dataclass
class Account:
    """What was taken for what, and what needs a second look."""

    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn_of(self, lines: Iterable[int], what: str) -> None:
        """Add a warning about these lines of the file, if there are any."""
        numbers = sorted(set(lines))
        if not numbers:
            return
        shown = ", ".join(map(str, numbers[:_MOST_LINES_SHOWN]))
        if len(numbers) > _MOST_LINES_SHOWN:
            shown += f" and {len(numbers) - _MOST_LINES_SHOWN} more"
        noun = "line" if len(numbers) == 1 else "lines"
        self.warnings.append(f"{noun} {shown}: {what}")
