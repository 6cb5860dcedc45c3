"""Probes with keys, strings and conditions, from specs and from marks."""

import itertools
from pathlib import Path

import pytest

from harness import CLEAN, ERROR, INCONCLUSIVE, PROGRAMS, ROOT, VIOLATION, Json, Lab, Outcome, dump, hlctrace, run
from probing import build, options, record, start

privileged = pytest.mark.privileged
HELD = "held[id]=held@set_held"


def keys_program() -> Path:
    return build("target_keys.c", "gcc")


def updates(lab: Lab, *specs: str, mode: str = "") -> list[Json]:
    return record(lab, start(lab, keys_program(), mode), *specs).updates


def check(lab: Lab, modes: list[str], *words: str) -> Outcome:
    """Runs a program in each mode under one live check."""
    programs = [start(lab, keys_program(), mode) for mode in modes]
    targets = [word for name, program in zip("ab", programs) for word in ("-p", f"{name}={program.pid}")]
    tracer = lab.attach(*targets, *words, "--no-messages", "--epsilon", "1h", "--format", "json")
    for program in programs:
        program.tell("go")
        program.wait().expect(0)
    return tracer.wait()


@privileged
@pytest.mark.parametrize("specs, expected", [
    ([HELD], [{"held": {"7": 1}}, {"held": {"-3": 1}}, {"held": {"7": 0}}]),
    (["role=str(role)@set_role"], [{"role": "leader"}, {"role": ""}]),
    (["role[retval]=str(arg0)@set_role:return"], [{"role": {"2": "leader"}}, {"role": {"3": ""}}]),
    (["owner[str(holder->lock->name)]=str(holder->lock->owner)@take if holder"], [{"owner": {"orders": "ann"}}]),
    (["seen[str(bytes, length)]=1@set_bytes"], [{"seen": {"abc": 1}}, {"seen": {"a\\0b": 1}}, {"seen": {"": 1}}]),
    (["mode['a@b']='x=y'@pass if to == 2"], [{"mode": {"a@b": "x=y"}}]),
    (["held[from]=0@pass", "held[to]=1@pass"], [{"held": {"1": 0, "2": 1}}, {"held": {"4": 1}}]),
    (["id=holder->lock->id@take if holder != 0", "id=-1@take if !holder"], [{"id": 5}, {"id": -1}]),
    (["id=1@take if !holder || holder->since == 2"], [{"id": 1}]),
    (["all=id@set_held", "some=id@set_held if id < 0"], [{"all": 7}, {"all": -3, "some": -3}, {"all": 7}]),
])
def test_what_specs_record(lab: Lab, specs: list[str], expected: list[Json]) -> None:
    assert updates(lab, *specs) == expected


@privileged
def test_conditions_mean_what_they_do_in_c(lab: Lab) -> None:
    shapes = ["{} && {} || {}", "{} && ({} || {})", "({} || {}) && {}", "{} || {} && {}"]
    for shape, tests in itertools.product(shapes, [("id < 0", "held", "(id) == 7"), ("held == 0", "id > 0", "held")]):
        condition = shape.format(*tests)
        python = condition.replace("&&", "and").replace("||", "or")
        expected = [{"v": {str(number): held}} for number, held in [(7, 1), (-3, 1), (7, 0)]
                    if eval(python, {"id": number, "held": held})]
        assert updates(lab, f"v[id]=held@set_held if {condition}") == expected, condition


@privileged
def test_a_false_condition_takes_no_room_in_the_ring(lab: Lab) -> None:
    outcome = check(lab, ["family"], "--var", "v=1@set_held if id == 9999", "--ring-size", "4K", "-e", "any(v)")
    assert outcome.expect(VIOLATION).summary["lost"] == 0


@privileged
def test_strings_are_paged_in(lab: Lab) -> None:
    assert updates(lab, "role=str(role)@set_role", mode="cold") == [{"role": "across"}, {"role": "last"}]


@privileged
@pytest.mark.parametrize("mode, spec, predicate, cause", [
    ("long", "v[str(role)]=1@set_role", "any(v[k] > 1)", "longer than 256 bytes"),
    ("long", "v=str(role)@set_role", "any(v == 'other')", "longer than 256 bytes"),
    ("", "v=1@take if holder->since == 2", "any(v)", "memory failed"),
    ("", "v[str(bytes)]=1@set_bytes", "any(v[k] > 1)", "memory failed"),
])
def test_what_cannot_be_read_is_a_doubt(lab: Lab, mode: str, spec: str, predicate: str, cause: str) -> None:
    assert cause in check(lab, [mode], "--var", spec, "-e", predicate).expect(INCONCLUSIVE).stdout


@privileged
def test_the_longest_string_is_whole_and_a_longer_one_is_not_cut(lab: Lab) -> None:
    assert updates(lab, "role=str(role)@set_role", mode="long") == [{"role": "x" * 256}, {"role": "short"}]


@privileged
def test_two_holders_of_one_key_are_found_live(lab: Lab) -> None:
    outcome = check(lab, ["", ""], "--var", HELD, "-e", "count(held[k]) >= 2").expect(VIOLATION)
    assert {finding["key"] for finding in outcome.lines("violation")} == {"7", "-3"}


@privileged
def test_first_values_with_keys_and_strings(lab: Lab) -> None:
    outcome = check(lab, ["cold", "cold"], *options([HELD, "role=str(role)@set_role"]), "--init", "held['x.y=z']=1",
                    "--init", "a.held[9]=1", "--init", "a.role=boss", "--init", "b.role='the boss'",
                    "-e", "count(held[k]) >= 2 && a.role == 'boss' && b.role == 'the boss'").expect(VIOLATION)
    assert {finding["key"] for finding in outcome.lines("violation")} == {"x.y=z"}


@privileged
def test_a_child_inherits_every_key_and_an_exec_ends_them(lab: Lab) -> None:
    program, recording = start(lab, keys_program(), "family"), lab.folder / "run.hlct"
    tracer = lab.attach("-p", f"a={program.pid}", "-f", *options([HELD, "role=str(role)@set_role"]), "-o", recording)
    program.tell("go")
    program.wait().expect(0)
    tracer.wait().expect(CLEAN)
    events = dump(recording)
    for site, held, role in [("fork", 1, "leader"), ("exec", 0, 0)]:
        sets = [event["set"] for event in events if event.get("site") == site]
        assert [each["role"] for each in sets if "role" in each] == [role]
        assert {key: value for each in sets for key, value in each.get("held", {}).items()} == {
            str(key): held for key in range(1, 10000)}


@privileged
def test_a_key_that_is_an_address_is_a_warning(lab: Lab) -> None:
    assert "use str()" in record(lab, start(lab, keys_program()), "v[role]=1@set_role").stderr


@privileged
@pytest.mark.parametrize("words, cause", [
    (["--var", "held=1@pass"], "both with a key and without"),
    (["--var", "held[id]=2@set_held"], "two values at one instruction"),
    (["--var", "v=str(id)@set_held"], "not a pointer"),
    (["--init", "held=1"], "needs a key"),
    (["--init", "held[1]=yes"], "no probe sets 'held' to a string"),
    (["--var", "v=1@pass", "--init", "v[1]=1"], "no probe sets 'v' with a key"),
    (["-e", "count(held) >= 2", "--epsilon", "1s"], "held[k]"),
    (["--var", "v=1@pass", "-e", "count(v[k]) >= 2", "--epsilon", "1s"], "key"),
    (options([f"v{n}=str(role, {n})@set_role" for n in range(5)]), "at most 4 different strings"),
])
def test_mistakes_are_named(lab: Lab, words: list[str], cause: str) -> None:
    program = start(lab, keys_program())
    assert cause in hlctrace("-p", program.pid, "--var", HELD, *words, "--duration", "1ms").expect(ERROR).stderr


@pytest.mark.parametrize("option, spec, cause", [
    ("--var", "v[arg0=1@f", "expected ']'"),
    ("--var", "v=str(arg0, 257)@f", "0 to 256 bytes"),
    ("--var", "v='leader@f", "closing quote"),
    ("--var", "v=str(arg0) == 'x'@f", "cannot compare strings"),
    ("--var", "v=1@f if str(arg0) == 'x'", "cannot compare strings"),
    ("--var", "v=1 if arg0@f", "the condition comes last"),
    ("--var", "v=1@f if", "expected a number"),
    ("--var", "v=1@f if arg0 = 1", "expected '&&'"),
    ("--var", "v=1@f if retval", "only at FUNCTION:return"),
    ("--var", "v=1@f if " + " && ".join(["(arg0 || arg1)"] * 4), "at most 8 alternatives"),
    ("--watch", "v[1]=g", "need --var"),
])
def test_syntax_errors_are_named(option: str, spec: str, cause: str) -> None:
    assert cause in hlctrace("-p", 4194305, option, spec).expect(ERROR).stderr


LANGUAGES = [("gcc", "-std=gnu99"), ("clang", "-masm=intel"), ("g++", "-std=c++11"), ("clang++", "-Wno-deprecated")]


@privileged
@pytest.mark.parametrize("compiler, flag", LANGUAGES)
def test_marks(lab: Lab, compiler: str, flag: str) -> None:
    assert record(lab, start(lab, build("target_keyed_marks.c", compiler, flag))).updates == [
        {"held": {"7": 1}}, {"held": {"-1": 2}}, {"held": {"lock-a": 1}}, {"held": {"lock-b": 1}}, {"role": "leader"}]


@pytest.mark.parametrize("compiler, flag", LANGUAGES)
def test_a_pointer_as_a_marks_key_does_not_compile(compiler: str, flag: str) -> None:
    outcome = run(compiler, flag, "-fsyntax-only", "-DPOINTER_KEY", "-I", ROOT / "include",
                  PROGRAMS / "target_keyed_marks.c")
    assert outcome.status and "needs_SET_NAMED" in outcome.stderr
