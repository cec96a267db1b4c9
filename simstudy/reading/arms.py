"""Telling which of two levels is the control arm."""

import re

from simstudy.values import YES_NO

PLAIN = {"control": 0.0, "treated": 1.0, "treatment": 1.0, "0": 0.0, "1": 1.0, **YES_NO}
_CONTROL = re.compile(
    r"(\d+\W+)?(pure |wait-? ?list )?"
    r"(controls?|controle|contr\u00f4le|kontrolle|ctrl|ctl|comparison|placebo|sham|untreated|not treated"
    r"|no (treatment|intervention)|usual care|standard (of )?care|wait-? ?list)"
    r"( group| arm)?"
)
_INITIALS = ({"c", "t"}, {"c", "i"})  # Control, and treatment or intervention.


def control_by_name(levels: set[str]) -> str | None:
    """Of two folded levels, the one whose name says so."""
    if levels in _INITIALS:
        return "c"
    controls = [level for level in levels if _CONTROL.fullmatch(level.replace("_", " "))]
    if len(levels) == 2 and len(controls) == 1:
        return controls[0]
    return None
