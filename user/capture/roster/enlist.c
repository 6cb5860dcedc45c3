#include "base/nanos.h"
#include "base/nearest.h"
#include "capture/loader.h"
#include "capture/naming.h"
#include "capture/roster/roster.h"
#include "target/concern.h"

#include <poll.h>
#include <sys/pidfd.h>
#include <unistd.h>

static bool has_exited(const struct root *root)
{
    return poll(&(struct pollfd){root->pidfd, POLLIN, 0}, 1, 0) > 0;
}

static int gone(pid_t pid, struct error *error)
{
    return error_set(error, ESRCH, "pid %d (%s) has exited", pid, naming_command(pid).text);
}

/* Takes over the text. */
static void warn(struct roster *roster, char *text)
{
    catalog_add_notice(roster->catalog, NOTICE_PROBING, text);
    free(text);
}

/* From here on the pidfd tells if the pid still means the same process. */
static int find_root(struct roster *roster, size_t number, struct thread_list *list, struct error *error)
{
    const struct capture_target *targets = roster->options->targets, *target = &targets[number];
    int status = capture_check_pid(target->pid, error);

    for (size_t i = 0; i < number && !status; i++) {
        if (targets[i].pid == target->pid)
            return error_set(error, EINVAL, "pid %d is given twice", target->pid);
        if (target->name && targets[i].name && !strcmp(target->name, targets[i].name))
            return error_set(error, EINVAL, "pids %d and %d are both named '%s'", targets[i].pid, target->pid,
                             target->name);
    }
    if (status)
        return status;

    int pidfd = pidfd_open(target->pid, 0);

    if (pidfd < 0)
        return error_errno(error, "cannot open pid %d", target->pid);
    ARRAY_PUSH(roster->roots, (struct root){.pid = target->pid, .pidfd = pidfd});
    if ((status = kernel_list_threads(roster->kernel, target->pid, list, error)))
        return status;
    if (!list->threads.count)
        return gone(target->pid, error);

    struct root *root = &ARRAY_LAST(roster->roots);

    root->living_thread = (pid_t)list->threads.items[0].tid;
    root->fingerprint = loader_fingerprint(root->living_thread);
    /* What it has still to load is probed as it comes. */
    loader_await(root->living_thread);
    root->placement = placement_new(&roster->placements, root->pid, root->living_thread);
    return 0;
}

static const struct error *find_miss(const struct plan *plan, size_t spec)
{
    ARRAY_FOR_EACH (miss, plan->misses)
        if (miss->spec == spec)
            return &miss->why;
    return NULL;
}

static int await_variable(struct roster *roster, struct root *root, const char *text, const struct spec *spec,
                          struct error *error)
{
    int variable = meaning_declare(roster->catalog, spec->variable, spec->key.kind, spec->value.kind, error);

    if (variable < 0)
        return variable;

    int site = catalog_add_site(roster->catalog, &(struct site){strrchr(text, '@') + 1, text, false}, error);

    if (site < 0 || catalog_add_probe(roster->catalog, &(struct site_probe){text, site, variable}, error) < 0)
        return -E2BIG;
    ARRAY_PUSH(root->awaited, variable);
    return 1;
}

/* A spec may wait for a library that it names by its whole path. Its variable exists from the start. Returns
 * 1 if this one does. */
static int await_library(struct roster *roster, struct root *root, size_t number, struct error *error)
{
    const struct plan_request *request = &roster->options->request;
    struct spec spec;

    if (number >= request->var_count)
        return 0;

    int status = spec_parse_var(request->vars[number], &spec, error);

    if (!status && concern_awaits(&spec, root->placement->program->root_fd))
        status = await_variable(roster, root, request->vars[number], &spec, error);
    spec_free(&spec);
    return status;
}

static int check_specs_apply(struct roster *roster, struct error *error)
{
    const struct plan_request *request = &roster->options->request;

    for (size_t spec = 0; spec < request->var_count + request->watch_count; spec++) {
        size_t misses = 0;

        ARRAY_FOR_EACH (root, roster->roots) {
            const struct error *why = find_miss(&root->draft.plan, spec);
            int awaited = why ? await_library(roster, root, spec, error) : 0;

            if (awaited < 0)
                return awaited;
            if (!why || awaited)
                continue;
            if (++misses == roster->roots.count)
                return error_set(error, ENOENT, "%s",
                                 find_miss(&roster->roots.items->draft.plan, spec)->text);
            warn(roster, xasprintf("not probed there: %s", why->text));
        }
    }
    return 0;
}

int roster_plan(struct roster *roster, struct error *error)
{
    struct thread_list list = {0};
    int status = 0;

    for (size_t i = 0; i < roster->options->target_count && !status; i++) {
        if ((status = find_root(roster, i, &list, error)))
            break;

        struct root *root = &ARRAY_LAST(roster->roots);

        status = placement_plan(&roster->placements, root->placement, &root->draft, error);
        roster->facts->probe_count += root->draft.plan.probes.count + root->draft.plan.watches.count;
    }
    ARRAY_FREE(list.threads);
    if (!drain_sees_libraries(roster->drain))
        warn(roster, xstrdup("the kernel refused to tell of libraries as they are loaded (perf_event_open), "
                             "so they are looked for once a second, and one that is gone by then is missed"));
    return status ? status : check_specs_apply(roster, error);
}

/* `family` is the process's name; threads other than the first add their ids to it. */
static int enrol(struct roster *roster, const struct root *root, const struct thread_ids *thread,
                 const char *family, bool *is_new, struct error *error)
{
    uint32_t target;
    int status =
        kernel_enrol(roster->kernel, root->pid, thread, root->placement->program->plan, &target, error);

    if (status || !target)
        return status;

    bool is_first = !roster->options->per_thread || thread->tid == (uint32_t)root->pid;
    char *name = is_first ? xstrdup(family) : xasprintf("%s_%u", family, thread->tid);

    status = roster_add(roster, target, name, naming_command(root->pid).text, root->placement, error);
    free(name);

    struct member *member = roster_find(roster, target);
    uint32_t kept = names_add(&roster->families, family, strlen(family));

    member->family = roster->families.texts.items[kept];
    member->is_root = true;
    member->root_ids = *thread;
    for (size_t i = 0; i < root->awaited.count && !status; i++)
        roster_value(roster, member, root->awaited.items[i]);
    for (size_t i = 0; i < roster->options->module_count && !status; i++) {
        struct module *module = roster->options->modules[i];

        if (module->add_process)
            status = module->add_process(module, target, root->pid, error);
    }
    *is_new = true;
    return status;
}

/* Threads that exited before their enrolment took effect, unseen by the probes. */
static void confirm_exits_of(struct roster *roster, pid_t pid, const struct thread_list *living)
{
    for (size_t slot = 0; slot < TARGETS_MAX; slot++) {
        const struct member *member = roster->members[slot];
        bool lives = false;

        if (!member || !member->is_root || member->pid != pid)
            continue;
        ARRAY_FOR_EACH (thread, living->threads)
            lives |= !roster->options->per_thread || thread->tid == member->root_ids.tid;
        if (!lives)
            kernel_confirm_exit(roster->kernel, &member->root_ids, member->target);
    }
}

/* The probes enrol the threads that an enrolled one starts, so a listing with none new is complete. */
static int enrol_threads(struct roster *roster, size_t number, struct error *error)
{
    const struct capture_options *options = roster->options;
    const struct root *root = &roster->roots.items[number];
    const char *given = options->targets[number].name;
    char *family = given ? xstrdup(given) : naming_default(options->targets, options->target_count, number);
    struct thread_list list = {0};
    bool found_new = true, had_gap;
    int status = 0;

    while (found_new && !status) {
        found_new = false;
        status = kernel_list_threads(roster->kernel, root->pid, &list, error);
        for (size_t i = 0; i < list.threads.count && (options->per_thread || !i) && !status; i++)
            status = enrol(roster, root, &list.threads.items[i], family, &found_new, error);
    }
    if (!status && (!list.threads.count || has_exited(root)))
        status = gone(root->pid, error);
    /* Execs are seen only from the enrolment on. */
    if (!status && loader_fingerprint((pid_t)list.threads.items[0].tid) != root->fingerprint)
        status = error_set(error, EAGAIN, "pid %d started another program during the attach; try again",
                           root->pid);
    if (!status && list.threads.items[0].tid != (uint32_t)root->pid)
        status = placement_outlive_leader(&roster->placements, root->placement, &had_gap, error);
    if (!status && options->targets[number].launched && !options->follow_forks)
        roster->kernel->offspring->command_tgid = list.threads.items[0].kernel_tgid;
    if (!status)
        confirm_exits_of(roster, root->pid, &list);
    ARRAY_FREE(list.threads);
    free(family);
    return status;
}

static int attach_root(struct roster *roster, size_t number, struct error *error)
{
    struct root *root = &roster->roots.items[number];
    int status = placement_apply(&roster->placements, root->placement, &root->draft, error);

    draft_free(&roster->placements.sets, &root->draft);
    /* Nobody reads the mapping records during the attach, so they may overflow. */
    root->placement->audit_ns = TIME_MIN;
    if (status) {
        error_prefix(error, "pid %d (%s): ", root->pid, naming_command(root->pid).text);
        return has_exited(root) ? gone(root->pid, error) : status;
    }
    return enrol_threads(roster, number, error);
}

static int unknown_name(const char *what, const char *name, const struct names *known, struct error *error)
{
    struct nearest nearest = {.wanted = name};

    ARRAY_FOR_EACH (text, known->texts)
        nearest_offer(&nearest, *text);
    if (!nearest.best)
        return error_set(error, ENOENT, "--init: %s '%s'; add a --var that sets it", what, name);
    return error_set(error, ENOENT, "--init: %s '%s'; did you mean '%s'?", what, name, nearest.best);
}

static int check_init_fits(const struct capture_init *init, uint8_t kinds, struct error *error)
{
    if (init->key && !(kinds & VARIABLE_KEYED))
        return error_set(error, EINVAL, "--init: no probe sets '%s' with a key", init->variable);
    if (!init->key && kinds & VARIABLE_KEYED)
        return error_set(error, EINVAL, "--init: '%s' needs a key, as in %s[7]=1", init->variable,
                         init->variable);
    if (init->text && !(kinds & VARIABLE_TEXT))
        return error_set(error, EINVAL,
                         "--init: '%s' is not a 64-bit integer, and no probe sets '%s' to a string",
                         init->text, init->variable);
    return 0;
}

static int apply_init(struct roster *roster, const struct capture_init *init, struct error *error)
{
    const struct catalog *catalog = roster->catalog;
    uint32_t variable = catalog_find_variable(catalog, init->variable);

    if (init->process && names_find(&roster->given_names, init->process, strlen(init->process)) == NAME_NONE)
        return unknown_name("there is no process", init->process, &roster->given_names, error);
    if (variable == ID_NONE)
        return unknown_name("no probe sets the variable", init->variable, &catalog->variables, error);
    if (check_init_fits(init, catalog_variable_kinds(catalog, variable), error))
        return -EINVAL;
    for (size_t slot = 0; slot < TARGETS_MAX; slot++) {
        struct member *member = roster->members[slot];

        if (!member ||
            !(init->process ? !strcmp(init->process, catalog->processes.items[member->process].given_name)
                            : catalog_has_variable(catalog, member->process, variable)))
            continue;
        held_set(roster_value(roster, member, variable),
                 &(struct assignment){init->value, variable, init->key, init->text}, VALUE_ASSUMED);
    }
    return 0;
}

/* A value for one process wins over one for all, in whichever order they were given. */
static int apply_inits(struct roster *roster, struct error *error)
{
    const struct capture_options *options = roster->options;
    int init_site = catalog_add_site(roster->catalog, &(struct site){"--init", NULL, true}, error);
    int attach_site = catalog_add_site(roster->catalog, &(struct site){"attach", NULL, false}, error);
    int status = init_site < 0 || attach_site < 0 ? -E2BIG : 0;

    roster->init_site = init_site;
    roster->attach_site = attach_site;
    for (int named = 0; named <= 1; named++)
        for (size_t i = 0; i < options->init_count && !status; i++)
            if ((options->inits[i].process != NULL) == named)
                status = apply_init(roster, &options->inits[i], error);
    return status;
}

int roster_enlist(struct roster *roster, struct error *error)
{
    int status = 0;

    for (size_t i = 0; i < roster->roots.count && !status; i++)
        status = attach_root(roster, i, error);
    return status ? status : apply_inits(roster, error);
}

void roster_confirm_exits(struct roster *roster)
{
    ARRAY_FOR_EACH (root, roster->roots) {
        if (root->pidfd < 0 || !has_exited(root))
            continue;
        confirm_exits_of(roster, root->pid, &(struct thread_list){0});
        close(root->pidfd);
        root->pidfd = -1;
    }
}
