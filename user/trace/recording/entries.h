/* The payload of catalog, notes and state blocks is a list of entries: a tag, a length and fields. A reader
 * skips tags that it does not know, and fields after those that it knows. */
#pragma once

#include "trace/bytes.h"
#include "trace/source.h"

/* The values are stored. */
enum entry_tag {
    ENTRY_RECORDER = 1,
    ENTRY_PROCESS = 2,
    ENTRY_VARIABLE = 3,
    ENTRY_SITE = 4,
    ENTRY_DECLARATION = 5,
    ENTRY_CLOCK = 6,
    ENTRY_DOUBT = 7,
    ENTRY_HELD = 8,  /* the values of one process */
    ENTRY_REACH = 9, /* the greatest l so far; the first entry of every state */
    ENTRY_PROBE = 10,
    ENTRY_NOTICE = 11,
    ENTRY_HELD_TEXT = 12, /* one keyed value or string of the process whose ENTRY_HELD is next */
};

/* The length plus one, or 0 for NULL, and then the bytes with their NUL. Longer texts are cut. */
static inline void bytes_add_text(struct bytes *bytes, const char *text)
{
    size_t length = text ? strnlen(text, CATALOG_NAME_MAX) : 0;

    bytes_add_varint(bytes, text ? length + 1 : 0);
    bytes_add(bytes, text, length);
    bytes_add(bytes, "", text != NULL);
}

/* It points into the cursor's bytes. */
static inline const char *cursor_optional_text(struct cursor *cursor)
{
    struct cursor text = cursor_take(cursor, cursor_below(cursor, CATALOG_NAME_MAX + 2));

    if (!cursor_left(&text))
        return NULL;
    cursor->failed |= memchr(text.at, 0, cursor_left(&text)) != text.end - 1;
    return cursor->failed ? NULL : (const char *)text.at;
}

static inline const char *cursor_text(struct cursor *cursor)
{
    const char *text = cursor_optional_text(cursor);

    cursor->failed |= !text;
    return text ? text : "";
}

/* A number that may be ID_NONE is stored plus one. */
static inline void bytes_add_optional(struct bytes *bytes, uint32_t id)
{
    bytes_add_varint(bytes, (uint32_t)(id + 1));
}

/* Writing. `start` is what entry_begin returned. */
size_t entry_begin(struct bytes *out, enum entry_tag tag);
void entry_end(struct bytes *out, size_t start);
void entry_add_doubt(struct bytes *out, const struct doubt *doubt);
void entry_add_clock(struct bytes *out, const struct clock_sample *sample);

/* How much of a catalog has been written. A zeroed one is none. */
struct catalog_mark {
    size_t recorders, processes, variables, sites, probes, notices;
    ARRAY(size_t) declarations; /* by process */
    ARRAY(uint8_t) kinds;       /* by variable */
    uint64_t generation;
};

void entries_add_catalog(struct bytes *out, const struct catalog *catalog, struct catalog_mark *written);

void catalog_mark_free(struct catalog_mark *mark);

/* Reading. False after the last entry, or when `payload` has failed. */
bool entry_next(struct cursor *payload, uint64_t *tag, struct cursor *fields);

/* From the numbers that one recording uses to those of the run's catalog, each plus one; 0 if not known. */
struct numbering {
    uint32_t *items;
    size_t count, capacity;
};

struct legend {
    struct catalog *catalog;
    struct numbering recorders, processes, variables, sites;
    bool lacks_outsets; /* a process's entry is of a release that did not store them */
};

/* ID_NONE if its entry has not been read, as when it was in a damaged block. */
static inline uint32_t numbering_find(const struct numbering *numbering, uint64_t stored)
{
    return stored < numbering->count ? numbering->items[stored] - 1 : ID_NONE;
}

/* Whether the catalog foresees such an assignment. */
bool legend_allows(const struct legend *legend, uint32_t process, uint32_t variable, uint8_t kinds);

/* Adds a catalog block to the catalog. Reading an entry again changes nothing. It fails only past a limit;
 * what is malformed fails the cursor. */
int legend_read(struct legend *legend, struct cursor *payload, struct error *error);

struct doubt legend_read_doubt(const struct legend *legend, struct cursor *fields);

/* Also notes the sample in the catalog. False if it cannot be used. */
bool legend_read_clock(const struct legend *legend, struct cursor *fields, struct clock_sample *sample);

void legend_free(struct legend *legend);
