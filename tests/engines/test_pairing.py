"""A found run keeps why its files were taken, and which were passed over."""

import os
import shutil
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.registry import runs_in
from mpitemp.model.found_run import Reason

DATA = Path(__file__).parents[1] / "data"


def names_of(candidates):
    return [candidate.path.name for candidate in candidates]


def test_a_file_without_a_rival_keeps_just_the_reason_it_was_offered_for():
    choice = pairing.most_alike(pairing.offer("log", Reason.CONTENTS, [Path("a.log")]), Path("prod.h5"))
    assert choice.chosen[0].reasons == (Reason.CONTENTS,)


def test_a_like_name_is_recorded_when_it_decides():
    logs = pairing.offer("log", Reason.CONTENTS, [Path("equil.log"), Path("prod.log")])
    choice = pairing.most_alike(logs, Path("prod.h5"))
    assert (names_of(choice.chosen), names_of(choice.passed_over)) == (["prod.log"], ["equil.log"])
    assert choice.chosen[0].reasons == (Reason.CONTENTS, Reason.LIKE_NAME)


def test_of_rivals_only_takes_none_and_keeps_both_as_passed_over():
    choice = pairing.only(pairing.offer("prmtop", Reason.CONTENTS, [Path("a.top"), Path("b.top")]))
    assert (choice.path, names_of(choice.passed_over)) == (None, ["a.top", "b.top"])


def test_a_found_run_says_that_its_input_was_chosen_by_date(tmp_path):
    shutil.copytree(DATA / "cp2k" / "example", tmp_path, dirs_exist_ok=True)
    os.utime(shutil.copy(tmp_path / "md.inp", tmp_path / "old.inp"), (0, 0))
    (run,) = runs_in(tmp_path)
    (choice,) = [choice for choice in run.choices if choice.path == tmp_path / "md.inp"]
    assert Reason.NEWEST in choice.chosen[0].reasons
    assert "old.inp" in names_of(choice.passed_over)


def test_a_guess_is_a_doubt_that_names_the_file_and_its_rival():
    logs = pairing.offer("log", Reason.CONTENTS, [Path("equil.log"), Path("prod.log")])
    (doubt,) = pairing.doubts_of(pairing.most_alike(logs, Path("prod.h5")))
    assert doubt.problem == "prod.log is taken as the run's log, in place of equil.log, only because of its name."
    assert doubt.cleared_by == "temperature"
    (doubt,) = pairing.doubts_of(pairing.only(logs))
    assert "none is used" in doubt.problem


def test_evidence_is_no_doubt_and_nor_is_a_choice_between_copies():
    logs = pairing.offer("log", Reason.CONTENTS, [Path("a.log"), Path("b.log")])
    assert pairing.doubts_of(pairing.keep(logs, [Path("a.log")], Reason.NAMED)) == []
    assert pairing.doubts_of(pairing.harmless(pairing.first(logs))) == []
