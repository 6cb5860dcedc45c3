"""Finding the place to probe, in what compilers and linkers make of C, C++, Rust and Go."""

from pathlib import Path

import pytest

from harness import CLEAN, ERROR, PROGRAMS, Lab, compile_program, dump, hlctrace, run, values
from probing import build, build_foreign, check_refusals, check_values, record, start

privileged = pytest.mark.privileged


def build_library_user(binding: str) -> Path:
    library = compile_program("target_library.c", name="libtarget.so", flags=[
        "-DLIBRARY", "-shared", "-fPIC", f"-Wl,--version-script={PROGRAMS / 'target_library.map'}"])
    return compile_program("target_library.c", name=f"target_library_{binding}",
                           flags=[str(library), f"-Wl,-z,{binding}"])


def build_go(name: str, *flags: str) -> Path:
    return build_foreign("target_go.go", f"target_go_{name}", "go", "build", *flags)


@privileged
def test_clones_are_probed_with_the_right_values_and_inlined_calls_are_refused(lab: Lab) -> None:
    path = build("target_optimised.c", "gcc")
    names = {line["name"] for line in hlctrace("list", "--format", "json", path).lines()}
    assert {"constant_first.constprop.0", "takes_field.isra.0", "splits.part.0"} <= names
    program = start(lab, path)
    check_refusals(program, {
        "arg0@vanishes": "vanishes was inlined into main", "1@sometimes_inlined": "add :standalone",
        "1@splits": "where a probe would miss", "pair->second@takes_field": "optimised away",
        "1@never_returns:return": "never returns"})
    recorded = check_values(lab, program, {
        "arg0@constant_first": [3, 3], "arg1@constant_first": [11, -1], "value@takes_field": [21],
        "arg0@sometimes_inlined:standalone": [55], "retval@has_cold_part:return": [4, 6],
        "arg0@has_cold_part": [4, -6], "retval@switches:return": [10, 11, 12, 13, 14, -1]})
    assert "uretprobe" not in recorded.stderr


@privileged
def test_without_debug_information_a_clone_gives_only_constants(lab: Lab) -> None:
    program = start(lab, build("target_optimised.c", "gcc", "-g0"))
    check_refusals(program, {"(i32)arg1@constant_first": "constant_first.constprop.0", "1@splits": "splits.part.0",
                             "1@always_inlined": "nothing in"})
    check_values(lab, program, {"1@constant_first": [1, 1]})


@privileged
def test_a_private_function_that_llvm_rewrote_is_right_with_debug_information_and_doubted_without(lab: Lab) -> None:
    check_values(lab, start(lab, build("target_optimised.c", "clang")), {"arg1@constant_first": [11, -1]})
    assert "LLVM may have dropped" in record(lab, start(lab, build("target_optimised.c", "clang", "-g0")),
                                             "v=(i32)arg1@constant_first").stderr


@privileged
def test_a_stripped_function_is_found_by_its_address_and_its_cold_part_by_the_unwind_table(lab: Lab) -> None:
    (listed,) = hlctrace("list", "--format", "json", build("target_optimised.c", "gcc"), "has_cold_part").lines()
    (switches,) = hlctrace("list", "--format", "json", build("target_optimised.c", "gcc"), "switche[s]").lines()
    program = start(lab, build("target_optimised.c", "gcc", "-s"))
    check_refusals(program, {f"1@{int(listed['address'], 16) + 1:#x}": "no function of"})
    recorded = check_values(lab, program, {f"(i32)retval@{listed['address']}:return": [4, 6],
                                           f"(i32)retval@{switches['address']}:return": [10, 11, 12, 13, 14, -1]})
    assert "uretprobe" not in recorded.stderr


@privileged
def test_libraries_versions_ifuncs_and_copied_globals(lab: Lab) -> None:
    recorded = check_values(lab, start(lab, build_library_user("now")), {
        "value@set_level": [-5], "level@libtarget:set_level:return": [-5], "value@libtarget.so:chosen": [6],
        "arg0@versioned": [1, 2], "arg0@versioned@V1": [1], "arg0@versioned@@V2": [2]})
    assert recorded.first_values == {"v1": -4}
    assert "several versions of versioned" in recorded.stderr


@privileged
def test_a_librarys_own_function_of_the_same_name_is_a_warning_until_it_is_probed(lab: Lab) -> None:
    library = compile_program("target_namesake.c", name="libnamesake.so", flags=["-DLIBRARY", "-shared", "-fPIC"])
    path = compile_program("target_namesake.c", flags=[str(library)])
    one = record(lab, start(lab, path), "role=value@set_role")
    assert one.values("role") == [1] and f"add a spec at {library}:set_role" in one.stderr
    both = record(lab, start(lab, path), "role=value@set_role", f"role=value@{library}:set_role")
    assert both.values("role") == [1, 2] and "of its own" not in both.stderr


@privileged
def test_an_ifunc_that_is_not_yet_bound_is_probed_in_every_implementation(lab: Lab) -> None:
    recorded = check_values(lab, start(lab, build_library_user("lazy")), {"arg0@chosen": [6]})
    assert "all 2 of its implementations" in recorded.stderr


@privileged
@pytest.mark.parametrize("how", ["gcc -O2", "clang -O0 -no-pie"])
def test_usdt_probes_raise_their_semaphores_and_read_every_operand(lab: Lab, how: str) -> None:
    program = start(lab, build("target_usdt.c", *how.split()))
    check_refusals(program, {"arg0@usdt:raft:load": "floating-point", "arg2@usdt:raft:elected": "it has 2",
                             "1@usdt:raft:elect": "did you mean 'raft:elected'?"})
    forms = [-5, -2, 0x81, -20, -40, 30, 0x81fe, 0x1234581fe]
    check_values(lab, program, {"arg0@usdt:raft:elected": [-1, 2], "arg1@usdt:raft:elected": [4000000000, 0],
                                **{f"arg{number}@usdt:raft:forms": [value] for number, value in enumerate(forms)}})


@privileged
@pytest.mark.parametrize("how", ["g++ -O2", "g++ -O0", "clang++ -O2"])
def test_cxx_names_are_exact_and_exceptions_pass_through_return_probes(lab: Lab, how: str) -> None:
    program = start(lab, build("target_cxx.cc", *how.split()))
    check_refusals(program, {"1@raft::store": "'raft::store(long const&)'",
                             "1@set_x": "did you mean 'raft::Node::set_x'?"})
    check_values(lab, program, {
        "next@raft::Node::set": [2], "this->role == Role::Lost@raft::Node::set": [1],
        "this->term@raft::Node::set": [-8], "arg0->votes@raft::Node::set": [9], "raft::leading@raft::Node::set": [1],
        "first@raft::Node::Node": [-8], "arg0@raft::store(int)": [-1],
        "value@raft::store(long const&)": [5000000000], "arg0@_ZN4raft5storeEi": [-1],
        "value@raft::hold<short>": [-2], "value@raft::named": [-12], "retval@raft::doubled:return": [10, 12],
        "value@raft::doubled:return": [5, 6], "retval@raft::relays:return": [6, 7]})


@privileged
@pytest.mark.parametrize("level, mangling", [("0", "-Csymbol-mangling-version=v0"), ("2", "-Cpanic=unwind")])
def test_rust_names_are_demangled_and_panics_pass_through_return_probes(lab: Lab, level: str, mangling: str) -> None:
    path = build_foreign("target_rust.rs", f"target_rust_{level}", "/usr/bin/rustc", "-g",
                         f"-Copt-level={level}", mangling)
    method = "<target_rust::Node>::set_term" if "v0" in mangling else "target_rust::Node::set_term"
    generic = {"value@target_rust::hold::<i8>": [-2]} if "v0" in mangling else {"value@target_rust::hold": [-2, 60000]}
    check_values(lab, start(lab, path), {
        f"term@{method}": [-5000000000], f"leader@{method}": [1], f"self.term@{method}": [1],
        f"target_rust::EPOCH@{method}": [-6], "value@target_rust::doubled": [5, -5, 6],
        "retval@target_rust::doubled:return": [10, 12], **generic})


@privileged
@pytest.mark.parametrize("how", ["g++ -O2", "g++ -O0", "clang++ -O2", "clang++ -O0"])
def test_a_call_through_a_thunk_or_of_a_coroutine_is_recorded_once(lab: Lab, how: str) -> None:
    program = start(lab, build("target_thunks.cc", *how.split(), "-std=c++20"))
    check_refusals(program, {"1@campaign:return": "is a coroutine"})
    if "-O2" in how:
        check_refusals(program, {"this->role@Node::shared": "where 'this' is another address"})
    check_values(lab, program, {
        "value@Node::small": [1, 2], "this->role@Node::small": [-1, 1], "this->role@Node::small:return": [1, 2],
        "retval@Node::small:return": [101, 102], "value@Node::large": [3, 4], "retval@Node::large:return": [203, 204],
        "value@Node::shared": [5, 6], "term@campaign": [8]})


@privileged
def test_the_return_of_an_async_fn_is_refused_and_its_entry_explained(lab: Lab) -> None:
    program = start(lab, build_foreign("target_async.rs", "target_async", "/usr/bin/rustc", "--edition=2021", "-g"))
    check_refusals(program, {"0@target_async::step_down:return": "returns a future before its body has run"})
    recorded = check_values(lab, program, {"term@target_async::step_down": [5],
                                           "retval@target_async::plain:return": [5]})
    (warning,) = (line for line in recorded.stderr.splitlines() if " async" in line)
    assert "step_down is async, so its probe fires when the future is made" in warning


@privileged
def test_without_types_a_function_that_may_be_async_gets_a_warning(lab: Lab) -> None:
    path = build_foreign("target_async.rs", "target_async_bare", "/usr/bin/rustc", "--edition=2021")
    assert "step_down may be async" in record(lab, start(lab, path), "v=0@target_async::step_down:return").stderr


@privileged
@pytest.mark.parametrize("how", ["gcc -g1", "gcc -g1 -flto", "clang -gline-tables-only"])
def test_line_tables_alone_do_not_vouch_that_nothing_was_inlined(lab: Lab, how: str) -> None:
    compiler, *flags = how.split()
    path = build("target_optimised.c", compiler, "-g0", *flags)
    outcome = hlctrace("-p", start(lab, path).pid, "--var", "v=1@sometimes_inlined", "--duration", "1ms")
    assert "inlined cannot be ruled out" in outcome.stderr or "was inlined into main" in outcome.stderr


@privileged
@pytest.mark.parametrize("how", ["gcc -static", "gcc -static-pie -O0", "clang -static"])
def test_an_ifunc_of_a_static_command_is_probed_before_it_is_resolved(lab: Lab, how: str) -> None:
    (lab.folder / "clones.c").write_text(
        'volatile int role;\n__attribute__((target_clones("avx2", "sse4.2", "default")))\n'
        "void set(int v) { role = v; }\nint main(void) { set(2); set(-3); }")
    compiler, *flags = how.split()
    run(compiler, "-O2", "-g", *flags, "clones.c", cwd=lab.folder).expect(0)
    recording = lab.folder / "run.hlct"
    hlctrace("--var", "x=v@set", "-o", recording, "--", lab.folder / "a.out").expect(CLEAN)
    assert values(dump(recording), "x") == [2, -3]


DESCENT = {"(i64)arg0@main.descend": list(range(200, -1, -1)),
           "(i64)retval@main.descend:return": [depth * (depth + 1) // 2 for depth in range(201)]}


@privileged
@pytest.mark.parametrize("name, flags", [("stripped", ["-ldflags=-s -w"]),
                                         ("external", ["-buildmode=pie", "-ldflags=-s -w -linkmode=external"])])
def test_stripped_go_counts_each_call_once_while_its_stack_grows(lab: Lab, name: str, flags: list[str]) -> None:
    program = start(lab, build_go(name, *flags))
    check_refusals(program, {"1@main.small": "inlined into main.main", "1@main.tiny": "inlined into main.main",
                             "arg0@main.descend:return": "record them at its entry",
                             "1@setTerm": "did you mean 'main.(*node).setTerm'?"})
    check_values(lab, program, {"(i32)arg1@main.(*node).setTerm": [-3], "(bool)arg2@main.(*node).setTerm": [1],
                                "*(i64*)(arg0+8)@main.(*node).setTerm": [-17], "(i16)arg4@main.mixed": [-9],
                                "(i64)arg0@main.small:standalone": [2], **DESCENT})


@privileged
def test_go_with_debug_information_has_names_and_types(lab: Lab) -> None:
    program = start(lab, build_go("plain"))
    check_refusals(program, {"p.big@main.byValue": "does not say where"})
    check_values(lab, program, {
        "term@main.(*node).setTerm": [-3], "n.term@main.(*node).setTerm": [-17], "last@main.mixed": [-9],
        "arg4@main.mixed": [-9], "name.len@main.mixed": [4], "(i64)arg1@main.byValue": [5000000000],
        "main.state.term@main.(*node).setTerm:return": [-3], **DESCENT})


@privileged
def test_private_functions_of_one_name_are_told_apart_or_known_to_be_one(lab: Lab) -> None:
    (lab.folder / "both.h").write_text("static __attribute__((noinline)) void shared(int v) { USE(v); }")
    common = '#include "target.h"\n#include "both.h"\n'
    own = "static __attribute__((noinline)) void own(int v) { USE(v + 1); }\n"
    (lab.folder / "a.c").write_text(common + own + "void a(int v) { shared(v); own(v); }")
    (lab.folder / "b.c").write_text(common + own + "void a(int); int main(int c, char **v) { await_start(); "
                                    "a(c); shared(c + 1); own(c); }")
    run("gcc", "-O2", "-g", f"-I{PROGRAMS}", "a.c", "b.c", cwd=lab.folder).expect(0)
    program = start(lab, lab.folder / "a.out")
    check_refusals(program, {"v@own": "several functions named 'own'; name one by its address"})
    check_values(lab, program, {"v@shared": [1, 2]})


@privileged
def test_one_variable_cannot_have_two_values_at_one_place(lab: Lab) -> None:
    program = start(lab, build("target_calls.c", "gcc", "-O2"))
    outcome = hlctrace("-p", program.pid, "--var", "v=1@visit", "--var", "v=0@visit").expect(ERROR)
    assert "v is given two values" in outcome.stderr
    assert record(lab, program, "v=1@visit", "v=1@visit").values("v") == [1]


def test_list_shows_a_file_as_text() -> None:
    def listed(*words: str | Path) -> list[str]:
        return hlctrace("list", *words).expect(CLEAN).stdout.splitlines()

    calls = build("target_calls.c", "gcc", "-O2")
    assert listed(calls, "step") == ["function   step_down(struct node *node, int by) -> int"]
    assert listed(calls, "s*[fl]") == ["global     self: struct node", "global     small: uint8_t"]
    usdt, cxx = build("target_usdt.c", "gcc", "-O2"), build("target_cxx.cc", "g++", "-O2")
    assert listed(usdt, "--kind", "usdt", "load") == ["usdt       usdt:raft:load(f64 arg0)"]
    assert listed(cxx, "::set(") == ["function   raft::Node::set(raft::Role)  (this, next)"]
    assert listed(build_go("stripped", "-ldflags=-s -w"), "setTerm") == ["function   main.(*node).setTerm"]
    (mark,) = listed(build("target_marks.c", "clang", "-O0"), "--kind", "annotation", "remote")
    assert mark.startswith("annotation remote in set_remote (target_marks.c:")


def test_list_shows_a_process_and_its_libraries_as_json(lab: Lab) -> None:
    program = start(lab, build_library_user("now"))
    (function,) = hlctrace("list", "-p", program.pid, "--format", "json", "set_level").expect(CLEAN).lines()
    assert function["module"].endswith("/libtarget.so")
    assert function["parameters"] == [{"name": "value", "type": "int"}]


def test_list_names_what_it_cannot_read(lab: Lab) -> None:
    assert "not an ELF file" in hlctrace("list", PROGRAMS / "target.h").expect(ERROR).stderr
    assert "No such file" in hlctrace("list", lab.folder / "absent").expect(ERROR).stderr
    assert "no process with pid" in hlctrace("list", "-p", 2**31 - 1).expect(ERROR).stderr
