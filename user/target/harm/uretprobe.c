#include "target/harm/uretprobe.h"

#include "target/elf/golang.h"
#include "target/elf/symbols.h"
#include "target/harm/habits.h"
#include "target/harm/stack_switch.h"

#include <inttypes.h>

static const struct {
    const char *habit;
    const char *names[7];
} hazards[] = {
    {"has exceptions or panics", {"__cxa_throw", "_Unwind_RaiseException", "_Unwind_ForcedUnwind"}},
    {"has coroutines", {"makecontext", "swapcontext", "setcontext"}},
    {"may switch stacks", {"longjmp", "_longjmp", "siglongjmp", "__longjmp_chk", "sigaltstack"}},
    {"unwinds threads", {"pthread_cancel", "pthread_exit", "thrd_exit"}},
    {"may load a library that throws", {"dlopen", "dlmopen"}},
    {"looks up symbols by its return address", {"dlsym", "dlvsym"}},
};

/* C's cleanup attribute makes such tables too, but can neither throw nor catch. */
static bool has_handlers(const struct module *module)
{
    return image_section(module->image, ".gcc_except_table", NULL).size &&
           (!symbols_imports(module, "__gcc_personality_v0") ||
            symbols_imports(module, "__gxx_personality_v0"));
}

/* What the module does that a uretprobe may not survive, or NULL. The caller frees it. */
static char *module_hazard(struct module *module)
{
    uint64_t address;

    if (golang_table(module))
        return xstrdup("is written in Go");
    if (has_handlers(module))
        return xstrdup(hazards->habit);
    for (size_t i = 0; i < COUNT_OF(hazards); i++) {
        const char *name = habits_uses(module, hazards[i].names);

        if (name)
            return xasprintf("%s (it uses %s)", hazards[i].habit, name);
    }
    if (!stack_switch_find(module, &address))
        return NULL;

    const struct symbol *function = symbols_function_at(module, address);

    return function ? xasprintf("switches stacks in %s", symbol_text(function, false).text)
                    : xasprintf("switches stacks at 0x%" PRIx64, address);
}

const char *uretprobe_kernel_hazard(struct process *process, struct kernel_traits kernel)
{
    static const char *const confiners[] = {"seccomp_load", "prctl", "syscall", NULL};

    if (kernel.filters_uretprobes && habits_proc_matches(process, "status", '\n', "Seccomp:\t[!0]*"))
        return "is under seccomp, which on this kernel also filters a uretprobe's own system call";
    if (kernel.filters_uretprobes && habits_user(process, confiners))
        return "may turn on seccomp, which on this kernel also filters a uretprobe's own system call";
    if (kernel.breaks_shadow_stacks &&
        habits_proc_matches(process, "status", '\n', "x86_Thread_features:*shstk*"))
        return "has a shadow stack, which this kernel's uretprobes do not keep in step";
    return NULL;
}

/* Who could be harmed, and how; or NULL. The caller frees it. */
static char *find_victim(struct planning *planning, const struct site *site)
{
    struct process *process = &planning->process;

    ARRAY_FOR_EACH (module, process->modules) {
        char *hazard = habits_is_runtime(module) ? NULL : module_hazard(module);

        if (hazard) {
            char *victim = module->is_executable
                               ? xasprintf("%s, which %s", module->name, hazard)
                               : xasprintf("the process, whose %s %s", module->name, hazard);

            free(hazard);
            return victim;
        }
    }
    if (planning->in_every_process && !site->module->is_executable)
        return xasprintf("other programs that use %s, where following forks plants it too",
                         site->module->name);

    const char *hazard = uretprobe_kernel_hazard(process, kernel_traits_find());

    return hazard ? xasprintf("the process, which %s", hazard) : NULL;
}

int uretprobe_check(struct planning *planning, const struct site *site, const char *need, struct error *error)
{
    struct symbol_text name = symbol_text(&site->symbol, false);
    char *victim = find_victim(planning, site);

    if (!victim) {
        planning_warn(
            planning,
            "the return of %s takes a uretprobe, because %s; a backtrace that the program takes during "
            "the call ends there",
            name.text, need);
        return 0;
    }
    error_format(error, "the return of %s cannot be probed safely: %s, and a uretprobe could crash %s",
                 name.text, need, victim);
    free(victim);
    return planning_risk(planning, "probe its entry, or the return of what it calls last", error);
}
