#include "trace/catalog.h"

#include "base/hash.h"

/* The first word of a key in catalog->index. */
enum key {
    KEY_RECORDER,
    KEY_SERIAL,
    KEY_GIVEN_NAME,
    KEY_NAME,
    KEY_SHARED_NAME,
    KEY_SITE,
    KEY_ASSUMED_SITE,
    KEY_DECLARED,
    KEY_PROBE,
    KEY_NOTICE,
    KEY_NOTICE_KIND,
    KEY_IDENTITY,
    KEY_BARE_IDENTITY,
};

static uint64_t pair(uint32_t high, uint32_t low)
{
    return (uint64_t)high << 32 | low;
}

static uint32_t string_id(struct catalog *catalog, const char *text)
{
    return text ? names_add(&catalog->strings, text, strlen(text)) : NAME_NONE;
}

static const char *keep(struct catalog *catalog, const char *text)
{
    uint32_t id = string_id(catalog, text);

    return id == NAME_NONE ? NULL : catalog->strings.texts.items[id];
}

static int check_room(const char *what, size_t count, size_t limit, size_t name_length, struct error *error)
{
    if (count >= limit)
        return error_set(error, E2BIG, "more than %zu %s, which is the limit", limit, what);
    if (name_length > CATALOG_NAME_MAX)
        return error_set(error, E2BIG, "one of the %s has a name of %zu bytes; the limit is %d", what,
                         name_length, CATALOG_NAME_MAX);
    return 0;
}

void catalog_free(struct catalog *catalog)
{
    ARRAY_FOR_EACH (process, catalog->processes)
        ARRAY_FREE(process->variables);
    ARRAY_FREE(catalog->recorders);
    ARRAY_FREE(catalog->processes);
    ARRAY_FREE(catalog->sites);
    ARRAY_FREE(catalog->probes);
    ARRAY_FREE(catalog->notices);
    ARRAY_FREE(catalog->variable_kinds);
    names_free(&catalog->variables);
    names_free(&catalog->strings);
    map_free(&catalog->index);
}

int catalog_add_recorder(struct catalog *catalog, const struct recorder *recorder, struct error *error)
{
    uint64_t known = map_get(&catalog->index, KEY_RECORDER, recorder->uid);
    size_t id = catalog->recorders.count;

    if (known != MAP_ABSENT)
        return (int)known;
    if (check_room("recorders", id, CATALOG_RECORDERS_MAX, strlen(recorder->host), error))
        return -E2BIG;
    ARRAY_PUSH(catalog->recorders, (struct recorder){
                                       .uid = recorder->uid,
                                       .host = keep(catalog, recorder->host),
                                       .boot_id = keep(catalog, recorder->boot_id),
                                       .kernel = keep(catalog, recorder->kernel),
                                       .version = keep(catalog, recorder->version),
                                       .clock_offset_ns = recorder->clock_offset_ns,
                                   });
    map_put(&catalog->index, KEY_RECORDER, recorder->uid, id);
    return (int)id;
}

/* NAME@HOST, or with a number if that is taken: 2, and then its own, so that many namesakes stay cheap. */
static const char *name_with_host(struct catalog *catalog, const struct process *process)
{
    const char *host =
        process->recorder == ID_NONE ? "lines" : catalog->recorders.items[process->recorder].host;
    char *name = xasprintf("%s@%s", process->given_name, host);

    for (size_t tries = 0; catalog_find_process(catalog, name) != ID_NONE; tries++) {
        free(name);
        name =
            xasprintf("%s@%s#%zu", process->given_name, host, tries ? catalog->processes.count + tries : 2);
    }

    const char *kept = keep(catalog, name);

    free(name);
    return kept;
}

static void give_name(struct catalog *catalog, uint32_t process, const char *name)
{
    catalog->processes.items[process].name = name;
    map_put(&catalog->index, KEY_NAME, string_id(catalog, name), process);
}

/* A name that two hosts use belongs to neither, so that a predicate cannot quietly mean the wrong one. */
static const char *choose_name(struct catalog *catalog, const struct process *process)
{
    uint32_t given = string_id(catalog, process->given_name);
    uint32_t holder = catalog_find_process(catalog, process->given_name);

    if (holder == ID_NONE && map_get(&catalog->index, KEY_SHARED_NAME, given) == MAP_ABSENT)
        return keep(catalog, process->given_name);
    if (holder != ID_NONE && !catalog->names_fixed &&
        catalog->processes.items[holder].recorder != process->recorder) {
        give_name(catalog, holder, name_with_host(catalog, &catalog->processes.items[holder]));
        map_remove(&catalog->index, KEY_NAME, given);
        map_put(&catalog->index, KEY_SHARED_NAME, given, 1);
    }
    return name_with_host(catalog, process);
}

static uint64_t identity_key(struct catalog *catalog, const struct process *process)
{
    return hash_pair(process->identity,
                     pair(string_id(catalog, catalog->recorders.items[process->recorder].host),
                          string_id(catalog, process->given_name)));
}

/* It would lead along with itself, or seem to end where another recorder continues it. */
static void notice_alias(struct catalog *catalog, uint32_t id)
{
    const struct process *process = &catalog->processes.items[id];
    uint64_t known = map_put(&catalog->index, KEY_BARE_IDENTITY, process->identity, id);

    if (known == MAP_ABSENT || catalog->processes.items[known].recorder == process->recorder)
        return;

    const struct process *alias = &catalog->processes.items[known];
    char *text =
        xasprintf("pid %d is recorded as %s on host %s and as %s on host %s, and is checked as two "
                  "processes; give it the same name and --host in each recorder",
                  (int)process->pid, alias->given_name, catalog->recorders.items[alias->recorder].host,
                  process->given_name, catalog->recorders.items[process->recorder].host);

    catalog_add_notice(catalog, NOTICE_PROBING, text);
    free(text);
}

int catalog_add_process(struct catalog *catalog, const struct process *process, struct error *error)
{
    bool recorded = process->recorder != ID_NONE;
    enum key kind = recorded ? KEY_SERIAL : KEY_GIVEN_NAME;
    uint64_t key =
        recorded ? pair(process->recorder, process->serial) : string_id(catalog, process->given_name);
    uint64_t known = map_get(&catalog->index, kind, key);
    size_t id = catalog->processes.count;

    if (known != MAP_ABSENT)
        return (int)known;
    if (recorded && process->identity) {
        known = map_get(&catalog->index, KEY_IDENTITY, identity_key(catalog, process));
        if (known != MAP_ABSENT) {
            map_put(&catalog->index, kind, key, known);
            catalog->processes.items[known].continued = true;
            return (int)known;
        }
    }
    if (check_room("processes", id, CATALOG_PROCESSES_MAX, strlen(process->given_name), error))
        return -E2BIG;

    const char *name = choose_name(catalog, process);

    ARRAY_PUSH(catalog->processes, (struct process){
                                       .given_name = keep(catalog, process->given_name),
                                       .recorder = process->recorder,
                                       .serial = process->serial,
                                       .pid = process->pid,
                                       .command = keep(catalog, process->command),
                                       .clocks = process->clocks,
                                       .outset = process->outset,
                                       .identity = process->identity,
                                       .launched = process->launched,
                                   });
    if (recorded && process->identity) {
        map_put(&catalog->index, KEY_IDENTITY, identity_key(catalog, process), id);
        notice_alias(catalog, (uint32_t)id);
    }
    map_put(&catalog->index, kind, key, id);
    give_name(catalog, (uint32_t)id, name);
    catalog->generation++;
    return (int)id;
}

int catalog_add_site(struct catalog *catalog, const struct site *site, struct error *error)
{
    enum key kind = site->assumed ? KEY_ASSUMED_SITE : KEY_SITE;
    uint64_t key = pair(string_id(catalog, site->where), string_id(catalog, site->spec));
    uint64_t known = map_get(&catalog->index, kind, key);
    size_t id = catalog->sites.count;

    if (known != MAP_ABSENT)
        return (int)known;
    if (check_room("probe sites", id, CATALOG_SITES_MAX, strlen(site->where), error))
        return -E2BIG;
    ARRAY_PUSH(catalog->sites,
               (struct site){keep(catalog, site->where), keep(catalog, site->spec), site->assumed});
    map_put(&catalog->index, kind, key, id);
    return (int)id;
}

int catalog_add_probe(struct catalog *catalog, const struct site_probe *probe, struct error *error)
{
    uint64_t kind = pair(string_id(catalog, probe->spec), KEY_PROBE);
    uint64_t known = map_get(&catalog->index, kind, pair(probe->site, probe->variable));
    size_t id = catalog->probes.count;

    if (known != MAP_ABSENT)
        return (int)known;
    if (check_room("probes", id, CATALOG_PROBES_MAX, strlen(probe->spec), error))
        return -E2BIG;
    ARRAY_PUSH(catalog->probes,
               (struct site_probe){keep(catalog, probe->spec), probe->site, probe->variable});
    map_put(&catalog->index, kind, pair(probe->site, probe->variable), id);
    return (int)id;
}

void catalog_add_notice(struct catalog *catalog, enum notice_kind kind, const char *text)
{
    bool first_of_kind = map_put(&catalog->index, KEY_NOTICE_KIND, kind, 1) == MAP_ABSENT;

    if (catalog->notices.count >= CATALOG_NOTICES_MAX && !first_of_kind)
        return;

    uint32_t id = names_add(&catalog->strings, text, strnlen(text, CATALOG_NAME_MAX));

    if (map_put(&catalog->index, KEY_NOTICE, id, 1) == MAP_ABSENT)
        ARRAY_PUSH(catalog->notices, (struct trace_notice){kind, catalog->strings.texts.items[id]});
}

int catalog_add_variable(struct catalog *catalog, const char *name, size_t length, struct error *error)
{
    uint32_t known = names_find(&catalog->variables, name, length);

    if (known != NAME_NONE)
        return (int)known;
    if (check_room("variables", catalog->variables.texts.count, CATALOG_VARIABLES_MAX, length, error))
        return -E2BIG;
    return (int)names_add(&catalog->variables, name, length);
}

void catalog_declare(struct catalog *catalog, uint32_t process, uint32_t variable)
{
    if (map_put(&catalog->index, KEY_DECLARED, pair(process, variable), 1) == MAP_ABSENT) {
        ARRAY_PUSH(catalog->processes.items[process].variables, variable);
        catalog->generation++;
    }
}

void catalog_add_kinds(struct catalog *catalog, uint32_t variable, uint8_t kinds)
{
    if (kinds & ~catalog_variable_kinds(catalog, variable)) {
        ARRAY_EXTEND_TO(catalog->variable_kinds, (size_t)variable + 1);
        catalog->variable_kinds.items[variable] |= kinds;
        catalog->generation++;
    }
}

void catalog_set_clocks(struct catalog *catalog, uint32_t process, uint16_t clocks)
{
    catalog->processes.items[process].clocks = clocks;
}

void catalog_set_outset(struct catalog *catalog, uint32_t process, struct outset outset)
{
    catalog->processes.items[process].outset = outset;
}

void catalog_note_clock(struct catalog *catalog, const struct clock_sample *sample)
{
    struct recorder *recorder = &catalog->recorders.items[sample->recorder];
    const struct clock_sample *worst = &recorder->worst_clock;

    if (!recorder->has_clock_sample ||
        (!clock_sample_flaw(worst) && (clock_sample_flaw(sample) || sample->error_ns > worst->error_ns)))
        recorder->worst_clock = *sample;
    recorder->has_clock_sample = true;
}

uint32_t catalog_find_process(const struct catalog *catalog, const char *name)
{
    uint64_t id = map_get(&catalog->index, KEY_NAME, names_find(&catalog->strings, name, strlen(name)));

    return id == MAP_ABSENT ? ID_NONE : (uint32_t)id;
}

uint32_t catalog_find_variable(const struct catalog *catalog, const char *name)
{
    return names_find(&catalog->variables, name, strlen(name));
}

bool catalog_has_variable(const struct catalog *catalog, uint32_t process, uint32_t variable)
{
    return map_get(&catalog->index, KEY_DECLARED, pair(process, variable)) != MAP_ABSENT;
}
