"""Every form of expression records the value that the program had, or is refused with the cause."""

import shutil
from pathlib import Path

import pytest

from harness import Lab, hlctrace, run
from probing import build, check_refusals, check_values, record, start

pytestmark = pytest.mark.privileged

TYPED = {
    "i8@widths": [-1], "u8@widths": [255], "arg2@widths": [-300], "arg3@widths": [4000000000],
    "arg4@widths": [-1], "arg5@widths": [-5000000000], "(u16)i32@widths": [65535], "i32 < u32@widths": [1],
    "value@set_int": [-1, 12], "value == -1@set_int": [1, 0], "counter@set_int:return": [-1, 12],
    "unused@ignores": [-4], "flag@ignores": [1],
    "arg1@after_floats": [-6], "second@after_floats": [8],
    "vote.term@after_structs": [-21], "arg0.voter@after_structs": [22], "wide.words[2]@after_structs": [-23],
    "last@after_structs": [24], "seed@returns_struct": [-25],
    "seventh@many": [-77], "arg7@many": [-8], "a@overwrites": [31], "moved@crowded": [-34],
    "arg0->id@visit": [5000000000], "node->vote.voter@visit": [-3], "node->signed_bits@visit": [-11],
    "node->straddling@visit": [1500], "node->role == LEADER@visit": [1], "node->halves[1]@visit": [254],
    "node->next->vote.term@visit": [-2], "((struct node *)opaque)->vote.voter@visit": [3],
    "retval@step_down:return": [-9, -1, -6], "by@step_down:return": [2, 9, 4],
    "node->vote.term@step_down:return": [-9, -18, -6], "retval@is_big:return": [1, 0],
    "retval@relays:return": [-6], "by@relays:return": [3],
}


@pytest.mark.parametrize("how", ["gcc -O2", "gcc -O0 -no-pie", "gcc -O2 -flto -gdwarf-4 -gz -fcf-protection",
                                 "gcc -O2 -static", "clang -O2", "clang -O0"])
def test_debug_information_gives_names_places_widths_and_signs(lab: Lab, how: str) -> None:
    recorded = check_values(lab, start(lab, build("target_calls.c", *how.split())), TYPED)
    assert "no known type" not in recorded.stderr
    assert "line tables" not in recorded.stderr


@pytest.mark.parametrize("how", ["gcc -g0", "gcc -s -rdynamic -no-pie", "clang -g0 -static-pie"])
def test_casts_and_offsets_do_without_debug_information(lab: Lab, how: str) -> None:
    recorded = check_values(lab, start(lab, build("target_calls.c", *how.split())), {
        "(i8)arg0@widths": [-1], "(u8)arg1@widths": [255], "(u32)arg3@widths": [4000000000],
        "(int)arg4@widths": [-1], "(i64)arg5 < 0@widths": [1], "(u64)arg5 < 1@widths": [0],
        "(i32)arg6@many": [-77], "(bool)arg1@ignores": [1], "(i32)%rsi@overwrites": [32],
        "*(u64*)arg0@visit": [5000000000], "*(i16*)(arg0+12)@visit": [-3],
        "*(i32*)(*(u64*)(arg0+32)+8)@visit": [-2], "*(i32*)(&self+8)@is_big": [-2, -2],
        "(i32)counter@set_int:return": [-1, 12], "(bool)retval@is_big:return": [1, 0], "-7@set_int": [-7, -7],
    })
    assert "no known type" not in recorded.stderr
    assert "inlined cannot be ruled out" in recorded.stderr


def test_a_location_that_holds_only_after_the_prologue_is_not_believed(lab: Lab) -> None:
    path = build("target_calls.c", "gcc", "-fno-var-tracking")
    described = run("llvm-dwarfdump", "--name=moved", path).expect(0).stdout
    assert "(DW_OP_reg2 RCX)" in described
    check_values(lab, start(lab, path), {"moved@crowded": [-34]})


@pytest.mark.parametrize("debug", ["-g0", "-g1"])
def test_an_untyped_value_is_as_wide_as_the_code_reads_it_and_the_warning_names_the_cast(lab: Lab, debug: str) -> None:
    recorded = check_values(lab, start(lab, build("target_calls.c", "gcc", "-g0", debug)), {
        "arg0@set_int": [-1, 12], "arg0@set_int_too": [5000000000], "retval@is_big:return": [1, 0]})
    assert "is read as (i32)arg0" in recorded.stderr
    assert "as in (i32)arg0" in recorded.stderr


def test_specs_for_one_place_make_one_event_and_globals_have_their_first_values(lab: Lab) -> None:
    recorded = record(lab, start(lab, build("target_calls.c", "gcc", "-O2")), "a=a@overwrites", "b=b@overwrites",
                      "count=counter@ignores", "term=self.vote.term@ignores", "big=small > 100@ignores")
    assert recorded.first_values == {"count": -9, "term": -2, "big": 1}
    assert recorded.updates == [{"count": 12, "term": -2, "big": 1}, {"a": 31, "b": 32}]


def test_what_cannot_be_recorded_is_refused_with_the_cause(lab: Lab) -> None:
    check_refusals(start(lab, build("target_calls.c", "gcc", "-O2")), {
        "1@set_itn": "did you mean 'set_int'?",
        "1@libx:write": "has not loaded a library 'libx'",
        "valeu@set_int": "did you mean 'value'?",
        "arg1@set_int": "it has 1 parameters",
        "arg0@after_floats": "floating-point",
        "node->load@visit": "floating-point",
        "node->vote@visit": "name one of its fields",
        "node->rol@visit": "did you mean 'role'?",
        "node->log[3]@visit": "no item 3",
        "*opaque@visit": "pointer is to void",
        "*(node+8)@visit": "pointer is to void",
        "node->id+1@visit": "adds only to addresses",
        "node->next->next->next->next->id@visit": "at most 4 times",
        "u8 == -1@widths": "can never be -1",
        "per_thread@visit": "thread-local",
        "retval@set_int:return": "does not return an integer",
        "seventh@many:return": "passed on the stack",
        "1@0x1": "starts at 0x1",
        "value@foreign": "disagree",
    })
    check_refusals(start(lab, build("target_calls.c", "gcc", "-g0")), {
        "arg0->id@visit": "no debug information", "node@visit": "only with debug information",
        "self@visit": "is not one number"})


def split_debug(program: Path, folder: Path) -> Path:
    """A stripped copy of the program, linked to its debug file in the same folder."""
    copy = Path(shutil.copy(program, folder / "server"))
    run("objcopy", "--only-keep-debug", copy, folder / "server.debug").expect(0)
    run("objcopy", "--strip-all", f"--add-gnu-debuglink={folder / 'server.debug'}", copy).expect(0)
    return copy


@pytest.mark.parametrize("identity", ["-Wl,--build-id", "-Wl,--build-id=none"])
def test_a_debug_link_is_followed_only_to_the_same_build(lab: Lab, identity: str) -> None:
    server = split_debug(build("target_calls.c", "gcc", identity), lab.folder)
    check_values(lab, start(lab, server), {"node->vote.voter@visit": [-3]})
    run("objcopy", "--only-keep-debug", build("target_calls.c", "gcc", "-O0", "-no-pie"), "server.debug",
        cwd=lab.folder).expect(0)
    check_refusals(start(lab, server), {"node->vote.voter@visit": "it is stripped"})


def damage(program: Path, section: str) -> None:
    """Zeroes the second half of a section."""
    (line,) = (line for line in run("readelf", "-SW", program).stdout.splitlines() if f" {section} " in line)
    offset, size = (int(word, 16) for word in line.split(section)[1].split()[2:4])
    with program.open("r+b") as file:
        file.seek(offset + size // 2)
        file.write(bytes(size // 2))


@pytest.mark.parametrize("apart", [False, True])
def test_dwarf_that_zstd_compressed_is_read_or_named_as_damaged(lab: Lab, apart: bool) -> None:
    built = build("target_calls.c", "gcc", "-Wl,--compress-debug-sections=zstd")
    server = split_debug(built, lab.folder) if apart else Path(shutil.copy(built, lab.folder))
    holder = server.with_suffix(".debug") if apart else server
    assert "ZSTD" in run("readelf", "-tW", holder).stdout
    check_values(lab, start(lab, server), {"node->vote.voter@visit": [-3], "counter@set_int:return": [-1, 12]})
    damage(holder, ".debug_info")
    assert "zstd-compressed DWARF cannot be read" in record(lab, start(lab, server), "v=1@visit").stderr


def test_minidebuginfo_names_the_functions_of_a_stripped_program(lab: Lab) -> None:
    built = build("target_calls.c", "gcc", "-O2")
    for words in (["objcopy", "--only-keep-debug", str(built), "mini"],
                  ["objcopy", "--strip-all", "-K", "set_int", "-K", "relays", "-K", "step_down", "mini"],
                  ["xz", "mini"],
                  ["objcopy", "--strip-all", "--add-section", ".gnu_debugdata=mini.xz", str(built), "server"]):
        run(*words, cwd=lab.folder).expect(0)
    server = lab.folder / "server"
    assert [line["name"] for line in hlctrace("list", "--format", "json", server, "set_").lines()] == ["set_int"]
    program = start(lab, server)
    check_refusals(program, {"1@visit": ".gnu_debugdata lacks it too"})
    check_values(lab, program, {"(i32)arg0@set_int": [-1, 12], "(i32)retval@relays:return": [-6]})
    damage(server, ".gnu_debugdata")
    check_refusals(start(lab, server), {"1@set_int": "its xz data is damaged"})


def test_debug_information_that_dwz_shares_is_read(lab: Lab) -> None:
    copies = [shutil.copy(build("target_calls.c", "gcc", "-O2"), lab.folder / name) for name in ("one", "two")]
    run("dwz", "-m", "common.debug", "one", "two", cwd=lab.folder).expect(0)
    check_values(lab, start(lab, copies[0]), {"node->vote.voter@visit": [-3]})
    (lab.folder / "common.debug").unlink()
    check_refusals(start(lab, copies[0]), {"arg0->vote.voter@visit": "no debug information"})


def test_a_container_has_its_binary_and_its_debug_file_by_build_id_in_its_own_root(lab: Lab) -> None:
    root = lab.folder / "root"
    debug = root / "usr/lib/debug/.build-id/ab/cdef0123456789.debug"
    debug.parent.mkdir(parents=True)
    program = build("target_calls.c", "gcc", "-static", "-Wl,--build-id=0xabcdef0123456789")
    run("objcopy", "--only-keep-debug", program, root / "kept here").expect(0)
    run("objcopy", "--strip-all", program, root / "server").expect(0)
    debug.symlink_to("/kept here")
    holder = start(lab, "unshare", "--mount", "--pid", "--fork", f"--root={root}", "/server")
    inner = int(Path(f"/proc/{holder.pid}/task/{holder.pid}/children").read_text())
    assert record(lab, holder, "voter=node->vote.voter@visit", pid=inner).values("voter") == [-3]


@pytest.mark.parametrize("replaced", [False, True])
def test_a_binary_with_spaces_in_its_path_is_probed_after_it_is_deleted_or_replaced(lab: Lab, replaced: bool) -> None:
    path = Path(shutil.copy(build("target_calls.c", "gcc", "-O2"), lab.folder / "my  server (new)"))
    program = start(lab, path)
    path.unlink()
    if replaced:
        shutil.copy(build("target_calls.c", "gcc", "-O0", "-no-pie"), path)
    check_values(lab, program, {"value@set_int": [-1, 12], "value@my  server (new):set_int_too": [5000000000]})


def test_a_target_under_seccomp_survives_probes_that_make_no_system_call(lab: Lab) -> None:
    program = start(lab, build("target_calls.c", "gcc", "-DCONFINED", "-lseccomp"))
    assert "Seccomp:\t2" in Path(f"/proc/{program.pid}/status").read_text()
    check_values(lab, program, {"value@set_int": [-1, 12], "retval@is_big:return": [1, 0],
                                "retval@relays:return": [-6]})
