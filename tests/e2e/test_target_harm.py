"""A probe that could crash its target or change what it computes is moved or refused."""

import signal
from pathlib import Path

import pytest

from harness import CLEAN, ERROR, INCONCLUSIVE, Lab, Outcome, dump, hlctrace, run, values
from probing import build, check_refusals, check_values, start

pytestmark = pytest.mark.privileged

RETURN = "retval@dispatch:return"


def hazards(*flags: str, compiler: str = "gcc") -> Path:
    return build("target_hazards.c", compiler, *flags)


def attach_briefly(pid: int, spec: str, *flags: str) -> Outcome:
    return hlctrace("-p", pid, "--var", f"v={spec}", "--no-messages", "--duration", "1ms", *flags)


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_a_uretprobe_is_used_where_nothing_can_throw_or_switch_stacks(lab: Lab, compiler: str) -> None:
    recorded = check_values(lab, start(lab, hazards(compiler=compiler)),
                            {RETURN: [10, 3], "value@dispatch:return": [4, -3]})
    assert "takes a uretprobe, because it may end in a tail call through a pointer" in recorded.stderr


@pytest.mark.parametrize("flags, cause", [
    (["-Wl,--no-as-needed", "-lstdc++"], "has exceptions or panics"),
    (["-DUSES=swapcontext"], "has coroutines (it uses swapcontext)"),
    (["-DUSES=siglongjmp"], "may switch stacks"),
    (["-DALTERNATE_STACK"], "may switch stacks (it uses sigaltstack)"),
    (["-DUSES=dlsym"], "looks up symbols by its return address"),
    (["-DUSES=pthread_cancel"], "unwinds threads"),
    (["-DUSES=dlopen"], "may load a library that throws"),
    (['-DSWITCHES="mov %rsi, %rsp"'], "switches stacks in hop"),
    (['-DSWITCHES="mov 8(%r8), %rsp"', "-s", "-rdynamic"], "switches stacks at 0x"),
    (['-DSWITCHES="xchg %rax, %rsp"'], "switches stacks in hop")])
def test_a_uretprobe_is_refused_where_something_can(lab: Lab, flags: list[str], cause: str) -> None:
    check_refusals(start(lab, hazards(*flags)), {"(i32)retval@dispatch:return": cause})


def test_the_user_can_insist_on_a_uretprobe(lab: Lab) -> None:
    program = start(lab, hazards("-DUSES=dlopen"))
    assert "--unsafe-probes" in attach_briefly(program.pid, RETURN).expect(ERROR).stderr
    tracer = lab.attach("-p", program.pid, "--var", f"v={RETURN}", "--unsafe-probes", "-o", "run.hlct")
    program.tell("go")
    program.wait().expect(0)
    assert "probed all the same" in tracer.wait().expect(CLEAN).stderr
    assert values(dump(lab.folder / "run.hlct"), "v") == [10, 3]


def test_a_crash_under_a_uretprobe_is_never_clean(lab: Lab) -> None:
    program = start(lab, hazards("-DALTERNATE_STACK"))
    tracer = lab.attach("-p", program.pid, "--var", f"v={RETURN}", "--unsafe-probes", "--no-messages",
                        "-e", "any(v == 3)", "--epsilon", "0")
    program.tell("go")
    program.wait().expect(-signal.SIGILL)
    assert "killed by SIGILL, which may be hlctrace's doing" in tracer.wait().expect(INCONCLUSIVE).stdout


def test_following_forks_puts_no_uretprobe_in_a_library_that_others_may_use(lab: Lab) -> None:
    (lab.folder / "lib.c").write_text("int relay(int (*handler)(void)) { return handler(); }")
    run("gcc", "-O2", "-g", "-shared", "-fPIC", "lib.c", "-o", "librelay.so", cwd=lab.folder).expect(0)
    program = start(lab, hazards(), env={"LD_PRELOAD": str(lab.folder / "librelay.so")})
    attach_briefly(program.pid, "retval@relay:return").expect(CLEAN)
    assert "other programs that use" in attach_briefly(program.pid, "retval@relay:return", "-f").expect(ERROR).stderr


def test_a_filter_that_forbids_the_uretprobe_call_never_kills_the_target(lab: Lab) -> None:
    program = start(lab, hazards("-DCONFINED", "-lseccomp"))
    if attach_briefly(program.pid, RETURN).status == ERROR:
        check_refusals(program, {RETURN: "is under seccomp"})
    else:
        check_values(lab, program, {RETURN: [10, 3]})


def test_a_probe_of_a_five_byte_nop_spares_the_red_zone_and_forked_children(lab: Lab) -> None:
    check_values(lab, start(lab, build("target_long_nop.c", "gcc")), {
        "arg0@usdt:nop:followed": [0, 1, 2, 3], "(i64)arg0@starts_with_nop": [0, 1, 2, 3],
        "(i64)arg0@starts_with_nop:return": [0, 1, 2, 3]})


def test_a_probe_that_cannot_leave_its_five_byte_nop_is_refused_unless_the_kernel_leaves_it_one(lab: Lab) -> None:
    program = start(lab, build("target_long_nop.c", "gcc"))
    spec = "arg0@usdt:nop:hemmed_in"
    if attach_briefly(program.pid, spec).status == ERROR:
        check_refusals(program, {spec: "overwrites the function's variables"})
    else:
        check_values(lab, program, {spec: [1, 2, 3]})


@pytest.mark.parametrize("carries, arguments, environment", [
    ("--use-largepages", ["--use-largepages=on"], {}),
    ("--use-largepages", [], {"NODE_OPTIONS": "--trace-warnings --use_largepages=silent"}),
    ("", [], {"HUGETLB_ELFMAP": "RW"})])
def test_a_program_that_is_told_to_copy_its_code_is_refused(lab: Lab, carries: str, arguments: list[str],
                                                            environment: dict[str, str]) -> None:
    path = hazards(f'-DCARRIES="{carries}"')
    check_refusals(start(lab, path, *arguments, env=environment), {"value@dispatch": "copies its code"})
    assert "copies" not in check_values(lab, start(lab, path), {"value@dispatch": [4, -3]}).stderr


def test_a_program_that_bolt_made_to_copy_its_code_is_refused(lab: Lab) -> None:
    (lab.folder / "note").write_text("BOLT revision: <unknown>, command line: llvm-bolt in -o out --hugify")
    run("objcopy", "--add-section", ".note.bolt_info=note", hazards(), "server", cwd=lab.folder).expect(0)
    check_refusals(start(lab, lab.folder / "server"), {"value@dispatch": "BOLT's --hugify"})
