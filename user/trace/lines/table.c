#include "trace/lines/table.h"

#include "base/hash.h"

#include <inttypes.h>

int table_process(struct table *table, struct json_text name, const struct process *details,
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
    return id;
}

int table_variable(struct table *table, uint32_t process, struct json_text name, struct error *error)
{
    int variable = catalog_add_variable(table->catalog, name.chars, name.length, error);

    if (variable >= 0)
        catalog_declare(table->catalog, process, (uint32_t)variable);
    return variable;
}

/* The message's slot, or the free one where it belongs. */
static uint32_t *message_slot(const struct table *table, const struct named_message *message)
{
    for (size_t at = hash_pair(message->prefix, message->position);; at++) {
        uint32_t *slot = &table->message_slots[at & (table->message_slot_count - 1)];

        if (!*slot || (table->messages.items[*slot - 1].position == message->position &&
                       table->messages.items[*slot - 1].prefix == message->prefix))
            return slot;
    }
}

static void grow_message_slots(struct table *table)
{
    free(table->message_slots);
    table->message_slot_count = table->message_slot_count ? 4 * table->message_slot_count : 64;
    table->message_slots = NEW_ARRAY(uint32_t, table->message_slot_count);
    for (size_t i = 0; i < table->messages.count; i++)
        *message_slot(table, &table->messages.items[i]) = (uint32_t)i + 1;
}

/* Splits "m42" into a prefix and a number, which recordings store in a byte or two. The number has no leading
 * zero, so that the id can be put together again as it was. */
static uint32_t message_number(struct table *table, struct json_text id)
{
    enum {
        DIGITS_MAX = 19
    };
    size_t split = id.length;
    uint64_t number = 0;

    while (split && id.length - split < DIGITS_MAX && id.chars[split - 1] >= '0' &&
           id.chars[split - 1] <= '9')
        split--;
    while (split + 1 < id.length && id.chars[split] == '0')
        split++;
    for (size_t i = split; i < id.length; i++)
        number = number * 10 + (uint64_t)(id.chars[i] - '0');

    struct named_message message = {
        .position = split < id.length ? number + 1 : 0,
        .prefix = names_add(&table->prefixes, id.chars, split),
    };

    if (2 * table->messages.count >= table->message_slot_count)
        grow_message_slots(table);

    uint32_t *slot = message_slot(table, &message);

    if (!*slot) {
        ARRAY_PUSH(table->messages, message);
        *slot = (uint32_t)table->messages.count;
    }
    return *slot - 1;
}

int table_send(struct table *table, struct row *row, struct json_text id, struct error *error)
{
    row->flags |= EVENT_SEND;
    row->send = message_number(table, id);

    struct place *sent_at = &table->messages.items[row->send].sent_at;

    if (sent_at->line)
        return error_set(error, EINVAL,
                         "message '%.200s' is sent twice, here and at %s:%" PRIu32
                         "; give each send its own id",
                         id.chars, table->files.items[sent_at->file], sent_at->line);
    *sent_at = row->place;
    return 0;
}

void table_receive(struct table *table, struct row *row, struct json_text id)
{
    row->flags |= EVENT_RECEIVE;
    row->receive = message_number(table, id);
    table->messages.items[row->receive].receives++;
}

int table_blame(const struct table *table, struct place place, struct error *error)
{
    error_prefix(error, "%s:%" PRIu32 ": ", table->files.items[place.file], place.line);
    return -EINVAL;
}

void table_free(struct table *table)
{
    ARRAY_FOR_EACH (file, table->files)
        free(*file);
    ARRAY_FREE(table->files);
    names_free(&table->process_names);
    ARRAY_FREE(table->processes);
    set_free(&table->set);
    names_free(&table->texts);
    ARRAY_FREE(table->rows);
    ARRAY_FREE(table->assignments);
    ARRAY_FREE(table->losses);
    ARRAY_FREE(table->doubts);
    ARRAY_FREE(table->intervals);
    ARRAY_FREE(table->deliveries);
    names_free(&table->hosts);
    names_free(&table->unknown_keys);
    names_free(&table->prefixes);
    free(table->message_slots);
    ARRAY_FREE(table->messages);
    ARRAY_FREE(table->turns);
}
