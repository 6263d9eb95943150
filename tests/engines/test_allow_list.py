"""The lists of handled, harmless and unreproduced settings that the engines share."""

from mpitemp.engines.allow_list import AllowList, Effect, Setting
from mpitemp.errors import Doubt, collecting_doubts

LIST = AllowList(
    handled={"shake"},
    harmless={"print/*"},
    not_reproduced={"print/scaled": Effect("scales the velocities", "energy")},
    remedy="Give the log.",
)


def test_listed_settings_raise_no_doubt():
    assert LIST.doubts([Setting("shake", "in, line 1"), Setting("print/forces", "in, line 2")]) == []


def test_an_unknown_setting_is_named_once_at_its_first_place():
    with collecting_doubts() as doubts:
        LIST.check([Setting("melt", "in, line 3", "melt = 1"), Setting("melt", "in, line 9")])
    assert doubts == [Doubt("melt = 1 (in, line 3) is not known.", "Give the log.", "temperature")]


def test_a_setting_that_is_not_reproduced_wins_over_a_harmless_pattern():
    assert LIST.doubts([Setting("print/scaled", "in, line 4")]) == [
        Doubt("print/scaled (in, line 4) scales the velocities.", "Give the log.", "energy")
    ]
