#include "target/harm/text_copy.h"

#include "target/harm/habits.h"

/* One with no mark in the executable is known by its globs alone. */
static const struct copier {
    const char *setting;  /* that turns the copying on, for people */
    const char *bytes;    /* that the executable holds, also when stripped */
    const char *section;  /* where it holds them, if that is not loaded */
    const char *function; /* or one of its functions */
    const char *globs[2]; /* for the setting in an argument or the environment; with none, we cannot see it */
    bool always;
} copiers[] = {
    {"--use-largepages", .bytes = "--use-largepages",
     .globs = {"*--use[-_]largepages=on*", "*--use[-_]largepages=silent*"}},
    {"BOLT's --hugify", .bytes = "-hugify", .section = ".note.bolt_info", .always = true},
    {"HUGETLB_ELFMAP", .globs = {"HUGETLB_ELFMAP=*R*"}},
    {"remap_executable", .function = "DB::remapExecutable"},
};

static bool is_in(const struct copier *copier, struct module *executable)
{
    if (copier->function)
        return habits_uses(executable, (const char *[]){copier->function, NULL});
    if (!copier->section)
        return !copier->bytes || image_holds(executable->image, copier->bytes, strlen(copier->bytes));

    struct span section = image_section(executable->image, copier->section, NULL);

    return section.size && memmem(section.bytes, section.size, copier->bytes, strlen(copier->bytes));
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
