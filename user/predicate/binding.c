#include "predicate/binding.h"

#include "base/nearest.h"

#include <sys/param.h>

struct binding *binding_new(const struct predicate *predicate, size_t process_count)
{
    struct binding *binding = NEW(struct binding);

    *binding = (struct binding){
        .predicate = predicate,
        .root = predicate->root,
        .process_count = process_count,
        .slot_count = predicate_row_size(predicate),
        .members = NEW_ARRAY(struct members, predicate->roles.count),
        .reads = NEW_ARRAY(bool, process_count *predicate_row_size(predicate)),
        .references = 1,
    };
    return binding;
}

/* Stops counting just past the limit. */
static uint64_t work(const struct binding *binding, const struct expression *expression)
{
    if (!expression)
        return 0;

    uint64_t steps = 1 + work(binding, expression->left) + work(binding, expression->right);

    if (expression->op >= OP_ALL)
        steps *= binding->members[expression->binder].processes.count;
    if (expression->op == OP_EXISTS)
        steps *= binding->members[expression->binder + 1].processes.count;
    return MIN(steps, BINDING_WORK_MAX + 1);
}

int binding_seal(struct binding *binding, struct error *error)
{
    const struct predicate *predicate = binding->predicate;

    for (size_t role = 0; role < predicate->roles.count; role++) {
        const struct role *about = &predicate->roles.items[role];
        const uint32_t *processes = binding->members[role].processes.items;
        size_t count = binding->members[role].processes.count;

        if (!count || (about->name && count > 1))
            return error_set(error, EINVAL, "a name in the predicate stands for %zu processes", count);
        for (size_t i = 0; i < count; i++) {
            if (processes[i] >= binding->process_count || (i && processes[i] <= processes[i - 1]))
                return error_set(error, EINVAL, "the predicate's processes are out of range or out of order");

            bool *reads = binding->reads + processes[i] * binding->slot_count;

            ARRAY_FOR_EACH (slot, about->slots)
                reads[*slot] = reads[predicate_absent_slot(predicate)] = true;
        }
    }
    if (work(binding, predicate->root) > BINDING_WORK_MAX)
        return error_set(
            error, E2BIG,
            "over %zu processes the predicate has more than 2^30 terms, which is the limit; nest "
            "fewer aggregates",
            binding->process_count);
    return 0;
}

bool binding_is_vacuous(const struct catalog *catalog)
{
    return catalog->processes.count && !catalog->recorders.count && !catalog->variables.texts.count;
}

static int find_named(const struct predicate *predicate, const struct catalog *catalog,
                      const struct role *role, struct members *members, struct error *error)
{
    uint32_t process = catalog_find_process(catalog, role->name);
    struct nearest nearest = {.wanted = role->name};

    if (process != ID_NONE) {
        ARRAY_PUSH(members->processes, process);
        return 0;
    }
    ARRAY_FOR_EACH (known, catalog->processes)
        nearest_offer(&nearest, known->name);
    if (!nearest.best)
        return syntax_error(error, predicate->text, role->offset,
                            "there is no process '%.80s': the trace has no processes", role->name);
    return syntax_error(error, predicate->text, role->offset,
                        "there is no process '%.80s'; did you mean '%.80s'?", role->name, nearest.best);
}

static int check_kinds(const struct predicate *predicate, const struct expression *use, uint8_t kinds,
                       struct error *error)
{
    const struct slot *slot = &predicate->slots.items[use->slot];
    const struct variable_use *how = &predicate->uses.items[slot->variable];
    const char *name = predicate_slot_variable(predicate, use->slot);

    if (slot->keying == KEY_NONE && kinds & VARIABLE_KEYED && !(kinds & VARIABLE_PLAIN))
        return syntax_error(
            error, predicate->text, use->offset,
            "'%.80s' has a value for each key; write %.80s[k] for any key, or %.80s['KEY'] for one", name,
            name, name);
    if (slot->keying != KEY_NONE && kinds & VARIABLE_PLAIN && !(kinds & VARIABLE_KEYED))
        return syntax_error(error, predicate->text, use->offset,
                            "'%.80s' has no keys; leave out the brackets", name);
    if (how->numeric && kinds & VARIABLE_TEXT)
        return syntax_error(error, predicate->text, how->numeric_at,
                            "'%.80s' is set to strings, to which only == and != apply", name);
    return 0;
}

/* A shell that drops the quotes of a string leaves a name, and so do double quotes. */
static bool may_be_string(const struct predicate *predicate, const struct catalog *catalog,
                          const struct expression *use)
{
    const struct variable_use *how = &predicate->uses.items[predicate->slots.items[use->slot].variable];
    bool likely = predicate->text[use->offset] == '"';

    ARRAY_FOR_EACH (name, predicate->variables.texts)
        likely |=
            (catalog_variable_kinds(catalog, catalog_find_variable(catalog, *name)) & VARIABLE_TEXT) != 0;
    return likely && how->compared && !how->numeric;
}

static int check_variable(const struct binding *binding, const struct catalog *catalog,
                          const struct expression *use, struct error *error)
{
    const struct predicate *predicate = binding->predicate;
    const char *name = predicate_slot_variable(predicate, use->slot),
               *owner = predicate->roles.items[use->role].name;
    uint32_t variable = catalog_find_variable(catalog, name);
    struct nearest nearest = {.wanted = name};

    if (check_kinds(predicate, use, catalog_variable_kinds(catalog, variable), error))
        return -EINVAL;
    if (owner) {
        uint32_t process = binding->members[use->role].processes.items[0];

        if (variable != ID_NONE && catalog_has_variable(catalog, process, variable))
            return 0;
        ARRAY_FOR_EACH (known, catalog->processes.items[process].variables)
            nearest_offer(&nearest, catalog_variable_name(catalog, *known));
        if (!nearest.best)
            return syntax_error(error, predicate->text, use->offset,
                                "process '%.80s' has no variable '%.80s', nor any other", owner, name);
        return syntax_error(error, predicate->text, use->offset,
                            "process '%.80s' has no variable '%.80s'; did you mean '%.80s'?", owner, name,
                            nearest.best);
    }
    if (variable != ID_NONE || binding_is_vacuous(catalog))
        return 0;
    ARRAY_FOR_EACH (known, catalog->variables.texts)
        nearest_offer(&nearest, *known);
    if (!nearest.best)
        return syntax_error(error, predicate->text, use->offset,
                            "there is no variable '%.80s': the trace has no variables", name);
    if (may_be_string(predicate, catalog, use))
        return syntax_error(error, predicate->text, use->offset,
                            "there is no variable '%.80s'; did you mean '%.80s', or a string? " STRING_HINT,
                            name, nearest.best);
    return syntax_error(error, predicate->text, use->offset,
                        "there is no variable '%.80s'; did you mean '%.80s'?", name, nearest.best);
}

/* Of the variables that are read through a role, one that a process has and one that it lacks, or NULL. */
struct holding {
    const char *has, *lacks;
};

static struct holding holding_of(const struct predicate *predicate, const struct catalog *catalog,
                                 const struct role *role, uint32_t process)
{
    struct holding holding = {0};

    ARRAY_FOR_EACH (slot, role->slots) {
        const char *name = predicate_slot_variable(predicate, *slot);

        if (catalog_has_variable(catalog, process, catalog_find_variable(catalog, name)))
            holding.has = name;
        else
            holding.lacks = name;
    }
    return holding;
}

static int find_holders(const struct predicate *predicate, const struct catalog *catalog,
                        const struct role *role, struct members *members, struct error *error)
{
    for (uint32_t process = 0; process < catalog->processes.count; process++) {
        struct holding holding = holding_of(predicate, catalog, role, process);

        if (!holding.lacks || (holding.has && role->open_range) || binding_is_vacuous(catalog))
            ARRAY_PUSH(members->processes, process);
    }
    if (members->processes.count)
        return 0;
    return syntax_error(error, predicate->text, role->offset,
                        "no process has all the variables that are used here, so this ranges over nothing");
}

static int resolve(struct binding *binding, const struct catalog *catalog, struct error *error)
{
    const struct predicate *predicate = binding->predicate;
    const struct role *roles = predicate->roles.items;

    for (size_t role = 0; role < predicate->roles.count; role++)
        if (roles[role].name && find_named(predicate, catalog, &roles[role], &binding->members[role], error))
            return -EINVAL;
    ARRAY_FOR_EACH (expression, predicate->expressions)
        if ((*expression)->op == OP_VARIABLE && (*expression)->slot != predicate_absent_slot(predicate) &&
            check_variable(binding, catalog, *expression, error))
            return -EINVAL;
    for (size_t role = 0; role < predicate->roles.count; role++)
        if (!roles[role].name &&
            find_holders(predicate, catalog, &roles[role], &binding->members[role], error))
            return -EINVAL;
    return binding_seal(binding, error);
}

int binding_from_catalog(const struct predicate *predicate, const struct catalog *catalog,
                         struct binding **binding, struct error *error)
{
    struct binding *made = binding_new(predicate, catalog->processes.count);
    int status = resolve(made, catalog, error);

    if (status) {
        binding_release(made);
        return status;
    }
    *binding = made;
    return 0;
}

struct binding *binding_with_absence(struct binding *binding)
{
    const struct predicate *predicate = binding->predicate;

    if (binding->root == predicate->certain_root)
        return binding;
    if (binding->with_absence)
        return binding->with_absence;

    struct binding *twin = binding->with_absence = binding_new(predicate, binding->process_count);

    twin->root = predicate->certain_root;
    memcpy(twin->reads, binding->reads, binding->process_count * binding->slot_count * sizeof(*twin->reads));
    for (size_t role = 0; role < predicate->roles.count; role++)
        ARRAY_FOR_EACH (process, binding->members[role].processes)
            ARRAY_PUSH(twin->members[role].processes, *process);
    return twin;
}

char *binding_warn_of_range(const struct binding *binding, const struct catalog *catalog)
{
    const struct predicate *predicate = binding->predicate;

    ARRAY_FOR_EACH (role, predicate->roles) {
        if (role->name || role->open_range)
            continue;
        for (uint32_t process = 0; process < binding->process_count; process++) {
            struct holding holding = holding_of(predicate, catalog, role, process);

            if (holding.has && holding.lacks)
                return xasprintf(
                    "%s has '%s' but not '%s', so an aggregate that reads both leaves it out; set "
                    "'%s' to 0 there to include it",
                    catalog_process_name(catalog, process), holding.has, holding.lacks, holding.lacks);
        }
    }
    return NULL;
}

struct binding *binding_share(struct binding *binding)
{
    binding->references++;
    return binding;
}

void binding_release(struct binding *binding)
{
    if (!binding || --binding->references)
        return;
    for (size_t role = 0; role < binding->predicate->roles.count; role++)
        ARRAY_FREE(binding->members[role].processes);
    binding_release(binding->with_absence);
    free(binding->members);
    free(binding->reads);
    free(binding);
}
