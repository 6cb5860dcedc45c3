#include "target/harm/text_copy.h"

#include "target/harm/habits.h"

static const struct copier {
    const char *evidence; /* bytes of the executable that stripping leaves */
    const char *function; /* or one of its functions */
    const char *setting;  /* that turns the copying on, for people */
    const char *globs[2]; /* for that in an argument or the environment; with none, we cannot see it */
    bool always;
} copiers[] = {
    {"--use-largepages", .setting = "--use-largepages",
     .globs = {"*--use[-_]largepages=on*", "*--use[-_]largepages=silent*"}},
    {.function = "__bolt_hugify_self", .setting = "BOLT's --hugify", .always = true},
    {.function = "DB::remapExecutable", .setting = "remap_executable"},
};

static bool is_in(const struct copier *copier, struct module *executable)
{
    if (copier->function)
        return habits_uses(executable, (const char *[]){copier->function, NULL});
    return image_holds(executable->image, copier->evidence, strlen(copier->evidence));
}

static bool is_on(const struct copier *copier, const struct process *process)
{
    for (size_t i = 0; i < COUNT_OF(copier->globs) && copier->globs[i]; i++)
        if (habits_proc_matches(process, "cmdline", '\0', copier->globs[i]) ||
            habits_proc_matches(process, "environ", '\0', copier->globs[i]))
            return true;
    return copier->always;
}

int text_copy_check(struct planning *planning, struct error *error)
{
    struct process *process = &planning->process;

    for (const struct copier *copier = copiers; copier < copiers + COUNT_OF(copiers); copier++) {
        bool on = is_on(copier, process);

        if ((!on && copier->globs[0]) || !is_in(copier, process->modules.items))
            continue;
        if (on) {
            error_format(
                error,
                "%s copies its code to huge pages (%s), where a probe is lost and its breakpoint kills "
                "the program",
                process->label, copier->setting);
            return planning_risk(planning, "run it without that", error);
        }
        planning_warn(
            planning,
            "%s copies its code to huge pages if %s is set; a probe that is in place by then kills it",
            process_module_title(process, process->modules.items), copier->setting);
    }
    return 0;
}
