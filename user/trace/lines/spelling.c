/* Lookalikes among the names that only trace lines have: keys, hosts and message ids. */
#include "trace/lines/table.h"

#include <inttypes.h>

/* A key that is read, and one that was passed over for its spelling. */
static void search_keys(const struct table *table, struct lookalikes *found)
{
    ARRAY_FOR_EACH (key, table->unknown_keys.texts) {
        char *folded = lookalike_fold(*key);

        if (table_key_is_event(folded))
            lookalikes_add(found, "keys", folded, *key);
        free(folded);
    }
}

static char *id_of(const struct table *table, const struct named_message *message)
{
    const char *prefix = table->prefixes.texts.items[message->prefix];

    return message->position ? xasprintf("%s%" PRIu64, prefix, message->position - 1) : xstrdup(prefix);
}

static char *fold_id(const struct table *table, const struct named_message *message)
{
    char *id = id_of(table, message), *folded = lookalike_fold(id);

    free(id);
    return folded;
}

static void add_messages(const struct table *table, const struct named_message *sent,
                         const struct named_message *received, struct lookalikes *found)
{
    char *sent_id = id_of(table, sent), *received_id = id_of(table, received);

    lookalikes_add(found, "messages", sent_id, received_id);
    free(sent_id);
    free(received_id);
}

/* Ids such as base64's differ in case by design, so only a receive with no send is suspect. Most traces have
 * none, and then no id is folded. */
static void search_messages(const struct table *table, struct lookalikes *found)
{
    ARRAY(const struct named_message *) unsent = {0}; /* by folded id */
    struct names folds = {0};

    ARRAY_FOR_EACH (message, table->messages) {
        if (message->sent_at.line)
            continue;

        char *folded = fold_id(table, message);

        if (names_add(&folds, folded, strlen(folded)) == unsent.count)
            ARRAY_PUSH(unsent, message);
        free(folded);
    }
    ARRAY_FOR_EACH (message, table->messages) {
        if (!unsent.count || !message->sent_at.line)
            continue;

        char *folded = fold_id(table, message);
        uint32_t number = names_find(&folds, folded, strlen(folded));

        if (number != NAME_NONE)
            add_messages(table, message, unsent.items[number], found);
        free(folded);
    }
    ARRAY_FREE(unsent);
    names_free(&folds);
}

void table_search_lookalikes(const struct table *table, struct lookalikes *found)
{
    search_keys(table, found);
    lookalikes_search(found, "hosts", &table->hosts);
    search_messages(table, found);
}
