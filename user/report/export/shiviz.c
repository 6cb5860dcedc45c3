/* Vector clocks (Fidge, Mattern) along the matched messages. ShiViz wants each host to count from 1 by 1,
 * which a step's index does, and allows no entry of 0. A clock changes in other places than its own only at a
 * receive, so one copy serves all events up to the next; memory stays below the size of the output. */
#include "report/export/export.h"

#include "report/wording.h"

#include <ctype.h>
#include <inttypes.h>

struct entry {
    uint32_t process;
    uint64_t events;
};

/* What a process knows of the others from one of its events on: entries sorted by process. */
struct knowledge {
    uint64_t from_index;
    size_t first, count;
};

struct host {
    char *name;
    ARRAY(struct knowledge) history;
};

struct shiviz {
    struct exporter exporter;
    const struct catalog *catalog;
    FILE *out;
    struct host *hosts;
    ARRAY(struct entry) entries;
};

/* ShiViz finds the fields with a regular expression and shows them as HTML, so all else becomes %XX. */
static char *encode(const char *text, const char *allowed)
{
    char *encoded = NEW_ARRAY(char, 3 * strlen(text) + 2);
    char *end = encoded;

    for (const unsigned char *at = (const unsigned char *)text; *at; at++)
        end += sprintf(end, (*at < 0x80 && isalnum(*at)) || strchr(allowed, *at) ? "%c" : "%%%02X", *at);
    if (end == encoded)
        *end = '%';
    return encoded;
}

static struct knowledge knowledge_at(const struct host *host, uint64_t index)
{
    size_t low = 0;
    size_t high = host->history.count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (host->history.items[middle].from_index <= index)
            low = middle + 1;
        else
            high = middle;
    }
    return low ? host->history.items[low - 1] : (struct knowledge){0};
}

/* Adds the entry to the clock that begins at `first`, whose last entry may be the same process's. */
static void merge_entry(struct shiviz *shiviz, size_t first, struct entry entry)
{
    if (shiviz->entries.count == first || ARRAY_LAST(shiviz->entries).process != entry.process)
        ARRAY_PUSH(shiviz->entries, entry);
    else if (ARRAY_LAST(shiviz->entries).events < entry.events)
        ARRAY_LAST(shiviz->entries).events = entry.events;
}

static uint32_t next_process(const struct shiviz *shiviz, struct knowledge rest)
{
    return rest.count ? shiviz->entries.items[rest.first].process : ID_NONE;
}

static void learn(struct shiviz *shiviz, const struct step *step)
{
    struct host *host = &shiviz->hosts[step->event->process];
    struct knowledge own = knowledge_at(host, step->index);
    struct knowledge heard = knowledge_at(&shiviz->hosts[step->origin.process], step->origin.index);
    struct entry sender = {step->origin.process, step->origin.index};
    size_t first = shiviz->entries.count;

    while (own.count || heard.count || sender.process != ID_NONE) {
        struct knowledge *rest = next_process(shiviz, own) < next_process(shiviz, heard) ? &own : &heard;

        if (sender.process < next_process(shiviz, *rest)) {
            merge_entry(shiviz, first, sender);
            sender.process = ID_NONE;
        } else {
            merge_entry(shiviz, first, shiviz->entries.items[rest->first++]);
            rest->count--;
        }
    }
    ARRAY_PUSH(host->history, (struct knowledge){step->index, first, shiviz->entries.count - first});
}

static void push(struct exporter *exporter, const struct step *step)
{
    struct shiviz *shiviz = CONTAINER_OF(exporter, struct shiviz, exporter);
    const struct host *host = &shiviz->hosts[step->event->process];
    char *words = wording_step(shiviz->catalog, step);
    char *event = encode(words, " ._-@#:=,;()*/[]'");

    if (step->origin.process != ID_NONE)
        learn(shiviz, step);

    struct knowledge known = knowledge_at(host, step->index);

    fprintf(shiviz->out, "%s at %s\n%s {\"%s\":%" PRIu64, event, instant_text(step->stamp.l).text, host->name,
            host->name, step->index);
    for (size_t i = known.first; i < known.first + known.count; i++)
        if (shiviz->entries.items[i].process != step->event->process)
            fprintf(shiviz->out, ",\"%s\":%" PRIu64, shiviz->hosts[shiviz->entries.items[i].process].name,
                    shiviz->entries.items[i].events);
    fputs("}\n", shiviz->out);
    free(event);
    free(words);
}

static void close_shiviz(struct exporter *exporter)
{
    struct shiviz *shiviz = CONTAINER_OF(exporter, struct shiviz, exporter);

    for (size_t i = 0; i < shiviz->catalog->processes.count; i++) {
        free(shiviz->hosts[i].name);
        ARRAY_FREE(shiviz->hosts[i].history);
    }
    ARRAY_FREE(shiviz->entries);
    free(shiviz->hosts);
    free(shiviz);
}

struct exporter *shiviz_open(const struct catalog *catalog, FILE *out)
{
    struct shiviz *shiviz = NEW(struct shiviz);

    *shiviz = (struct shiviz){
        .exporter = {push, close_shiviz},
        .catalog = catalog,
        .out = out,
        .hosts = NEW_ARRAY(struct host, catalog->processes.count),
    };
    for (uint32_t process = 0; process < catalog->processes.count; process++)
        shiviz->hosts[process].name = encode(catalog_process_name(catalog, process), "._-@#:");
    /* The pattern of an event, and an empty one for the line between executions. */
    fputs("(?<event>.*)\\n(?<host>\\S*) (?<clock>{.*})\n\n", out);
    return &shiviz->exporter;
}
