#include "trace/lines/table.h"

#include "base/hash.h"

#include <inttypes.h>

static int look_up_process(struct table *table, struct json_text name, const struct process *details,
                           struct error *error)
{
    uint32_t known = names_find(&table->process_names, name.chars, name.length);

    if (known != NAME_NONE)
        return (int)table->processes.items[known];

    struct process process = {
        .given_name = name.chars,
        .recorder = ID_NONE,
        .pid = details ? details->pid : 0,
        .command = details ? details->command : NULL,
        .clocks = EVENT_HAS_T | EVENT_HAS_HLC,
    };
    int id = catalog_add_process(table->catalog, &process, error);

    if (id < 0)
        return id;
    names_add(&table->process_names, name.chars, name.length);
    ARRAY_PUSH(table->processes, (uint32_t)id);
    ARRAY_EXTEND_TO(table->dossiers, (size_t)id + 1);
    table->spool.lanes = MESSAGE_LANES + table->processes.count;
    return id;
}

int table_process(struct table *table, struct json_text name, const struct process *details,
                  struct error *error)
{
    uint64_t chars = 0;

    if (name.length > sizeof(chars))
        return look_up_process(table, name, details, error);
    for (size_t i = 0; i < name.length; i++)
        chars = chars << 8 | (uint8_t)name.chars[i];

    struct short_name *cached = &table->short_names[hash_mix(chars) % COUNT_OF(table->short_names)];
    int process =
        cached->chars == chars ? (int)cached->process : look_up_process(table, name, details, error);

    if (process >= 0)
        *cached = (struct short_name){chars, (uint32_t)process};
    return process;
}

int table_variable(struct table *table, uint32_t process, struct json_text name, struct error *error)
{
    int variable = catalog_add_variable(table->catalog, name.chars, name.length, error);

    if (variable >= 0)
        catalog_declare(table->catalog, process, (uint32_t)variable);
    return variable;
}

int table_blame(const struct table *table, struct place place, struct error *error)
{
    error_prefix(error, "%s:%" PRIu32 ": ", table->files.items[place.file], place.line);
    return -EINVAL;
}

void table_search_lookalikes(const struct table *table, struct lookalikes *found)
{
    /* A key that is read, and one that was passed over for its spelling. */
    ARRAY_FOR_EACH (key, table->unknown_keys.texts) {
        char *folded = lookalike_fold(*key);

        if (table_key_is_event(folded))
            lookalikes_add(found, "keys", folded, *key);
        free(folded);
    }
    lookalikes_search(found, "hosts", &table->hosts);
    lookalikes_add_all(found, &table->messages.lookalikes);
}

void table_free(struct table *table)
{
    ARRAY_FOR_EACH (file, table->files)
        free(*file);
    ARRAY_FREE(table->files);
    names_free(&table->process_names);
    ARRAY_FREE(table->processes);
    ARRAY_FOR_EACH (dossier, table->dossiers)
        spool_free_lane(&table->spool, &dossier->strand.lane);
    ARRAY_FREE(table->dossiers);
    names_free(&table->hosts);
    names_free(&table->unknown_keys);
    set_free(&table->set);
    messages_free(&table->messages, &table->spool);
    spool_free(&table->spool);
    ARRAY_FREE(table->body);
    ARRAY_FREE(table->doubts);
    ARRAY_FREE(table->intervals);
    ARRAY_FREE(table->deliveries);
}
