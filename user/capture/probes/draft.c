#include "capture/probes/draft.h"

#include "capture/probes/guard.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

struct drafting {
    struct catalog *catalog;
    struct names *literals;
    const struct plan_request *request;
    pid_t thread;
    uint32_t plan_id;
    struct mappings mappings;
    struct draft *draft;
    ARRAY(const char *) paths; /* by set; NULL for a watch */
    struct error *error;
};

static struct probe_set *add_set(struct drafting *drafting, enum set_kind kind, const char *path)
{
    struct probe_set *set = NEW(struct probe_set);

    *set = (struct probe_set){.kind = kind, .plan = drafting->plan_id, .file_fd = -1};
    ARRAY_PUSH(drafting->draft->sets, set);
    ARRAY_PUSH(drafting->paths, path);
    return set;
}

/* Sets are compared byte by byte, padding included. */
static struct set_probe *add_probe(struct probe_set *set)
{
    ARRAY_EXTEND_TO(set->probes, set->probes.count + 1);
    return &ARRAY_LAST(set->probes);
}

/* Returns the variable's number. */
static int add_value(struct drafting *drafting, struct set_probe *probe, const char *variable,
                     const struct readout *readout)
{
    int number =
        meaning_declare(drafting->catalog, variable, readout->key.kind, readout->value.kind, drafting->error);
    unsigned known = probe->probe.count;

    if (number < 0)
        return number;

    int status =
        meaning_add(&probe->meaning, &probe->probe, number, readout, drafting->literals, drafting->error);

    if (status)
        error_prefix(drafting->error, "where '%s' is set: ", variable);
    for (unsigned i = known; !status && i < probe->probe.count; i++)
        status = guard_value(&probe->probe, i, drafting->thread, &drafting->mappings, drafting->error);
    return status ?: number;
}

static int add_site(struct drafting *drafting, struct set_probe *probe, const char *where, const char *spec)
{
    int number = catalog_add_site(drafting->catalog, &(struct site){where, spec, false}, drafting->error);

    probe->meaning.site = number;
    return number < 0 ? number : 0;
}

static int name_probe(struct drafting *drafting, const char *spec, uint32_t site, uint32_t variable)
{
    int number =
        catalog_add_probe(drafting->catalog, &(struct site_probe){spec, site, variable}, drafting->error);

    return number < 0 ? number : 0;
}

/* `list` has specs with a space between them. */
static bool is_listed(const char *list, const char *spec)
{
    for (const char *at = list; (at = strstr(at, spec)); at++)
        if ((at == list || at[-1] == ' ') && (!at[strlen(spec)] || at[strlen(spec)] == ' '))
            return true;
    return false;
}

static bool sets_variable(const char *spec, const char *variable)
{
    spec += strspn(spec, " ");
    return strcspn(spec, " =[") == strlen(variable) && !strncmp(spec, variable, strlen(variable));
}

/* Tells the catalog which specs set the variable at the site; if none does, an annotation does. */
static int name_probes(struct drafting *drafting, const struct plan_probe *planned, uint32_t site,
                       uint32_t variable)
{
    const char *name = catalog_variable_name(drafting->catalog, variable);
    bool named = false;
    int status = 0;

    for (size_t i = 0; planned->spec && i < drafting->request->var_count && !status; i++) {
        const char *spec = drafting->request->vars[i];

        if (sets_variable(spec, name) && is_listed(planned->spec, spec)) {
            status = name_probe(drafting, spec, site, variable);
            named = true;
        }
    }
    if (named)
        return status;

    char *mark = xasprintf("%s@%s", name, planned->where);

    status = name_probe(drafting, mark, site, variable);
    free(mark);
    return status;
}

static bool is_mapping_of(pid_t thread, const struct mapping *mapping, const struct file_version *file)
{
    struct stat status;

    if (!mapping_is_of_file(mapping))
        return false;
    if (stat(mapping_link(thread, mapping).text, &status))
        return errno == EPERM && mapping->inode == file->inode;
    return status.st_dev == file->device && status.st_ino == file->inode;
}

/* The file is kept open because its path in /proc stops working when the process's first thread exits. */
static int open_file(struct drafting *drafting, struct probe_set *set, const struct plan_probe *planned)
{
    set->file_fd = open(planned->path, O_RDONLY | O_CLOEXEC);
    if (set->file_fd < 0)
        return error_errno(drafting->error, "cannot open %s, which holds %s", planned->path, planned->where);
    set->file = file_version_of(set->file_fd);
    ARRAY_FOR_EACH (mapping, drafting->mappings.all) {
        if (is_mapping_of(drafting->thread, mapping, &set->file)) {
            set->mapped = *mapping;
            set->mapped.path = xstrdup(mapping->path);
            return 0;
        }
    }
    return error_set(drafting->error, EAGAIN, "the library with %s was unloaded just now; try again",
                     planned->where);
}

static int add_uprobe(struct drafting *drafting, const struct plan_probe *planned)
{
    enum set_kind kind = planned->at_return ? SET_URETPROBES : SET_UPROBES;
    struct probe_set *set = NULL;
    int status = 0;

    for (size_t i = 0; i < drafting->paths.count && !set; i++)
        if (drafting->draft->sets.items[i]->kind == kind && !strcmp(drafting->paths.items[i], planned->path))
            set = drafting->draft->sets.items[i];
    if (!set) {
        set = add_set(drafting, kind, planned->path);
        status = open_file(drafting, set, planned);
    }

    struct set_probe *probe = add_probe(set);

    probe->offset = planned->file_offset;
    probe->semaphore_offset = planned->semaphore_offset;
    probe->entry_offset = planned->entry_offset;
    probe->function_size = planned->function_size;
    probe->probe.popped = planned->at_return ? sizeof(uint64_t) : 0;
    probe->probe.tail = planned->tail;
    if (!status)
        status = add_site(drafting, probe, planned->where, planned->spec);
    for (size_t i = 0; i < planned->assignments.count && !status; i++) {
        const struct plan_assignment *assignment = &planned->assignments.items[i];
        int variable = add_value(drafting, probe, assignment->variable, &assignment->readout);

        status = variable < 0 ? variable : name_probes(drafting, planned, probe->meaning.site, variable);
    }
    return status;
}

/* All watches of one address share a watchpoint, and make one event. */
static int add_watch(struct drafting *drafting, const struct plan_watch *first)
{
    const struct plan *plan = &drafting->draft->plan;

    ARRAY_FOR_EACH (watch, plan->watches)
        if (watch < first && watch->address == first->address)
            return 0;

    struct probe_set *set = add_set(drafting, SET_WATCH, NULL);
    struct set_probe *probe = add_probe(set);
    char *where = xasprintf("write to %s", first->symbol),
         *specs = xasprintf("%s=%s", first->variable, first->symbol);
    int status = add_site(drafting, probe, where, specs);

    free(where);
    free(specs);
    if (status)
        return status;
    set->watch.address = first->address;
    set->watch.symbol = strchr(drafting->catalog->sites.items[probe->meaning.site].spec, '=') + 1;
    ARRAY_FOR_EACH (watch, plan->watches) {
        if (status || watch->address != first->address)
            continue;

        char *spec = xasprintf("%s=%s", watch->variable, watch->symbol);
        int variable = add_value(drafting, probe, watch->variable, &watch->readout);

        set->watch.size = watch->size > set->watch.size ? watch->size : set->watch.size;
        status = variable < 0 ? variable : name_probe(drafting, spec, probe->meaning.site, variable);
        free(spec);
    }
    return status;
}

int draft_make(struct probe_sets *all, pid_t thread, const struct plan_request *request, uint32_t plan_id,
               struct draft *draft, struct error *error)
{
    struct drafting drafting = {all->catalog, &all->literals, request,       thread,
                                plan_id,      .draft = draft, .error = error};

    *draft = (struct draft){0};

    int status = plan_make(thread, request, &draft->plan, error);

    if (!status && (status = mappings_read(thread, &drafting.mappings)))
        error_format(error, "cannot read the mappings of pid %d: %s", thread, strerror(-status));
    for (size_t i = 0; i < draft->plan.probes.count && !status; i++)
        status = add_uprobe(&drafting, &draft->plan.probes.items[i]);
    for (size_t i = 0; i < draft->plan.watches.count && !status; i++)
        status = add_watch(&drafting, &draft->plan.watches.items[i]);
    mappings_free(&drafting.mappings);
    ARRAY_FREE(drafting.paths);
    return status;
}

void draft_free(struct probe_sets *all, struct draft *draft)
{
    ARRAY_FOR_EACH (set, draft->sets)
        if (*set)
            probe_set_release(all, *set);
    ARRAY_FREE(draft->sets);
    plan_free(&draft->plan);
    *draft = (struct draft){0};
}
