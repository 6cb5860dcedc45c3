/* What the values in a probe's record stand for: from readouts to a probe, and from its records to
 * assignments. */
#pragma once

#include "target/readout.h"
#include "trace/catalog.h"

#include "probe.h"

struct datum_meaning {
    enum datum_kind kind;
    uint32_t number;  /* of a fetch, a text or a literal */
    uint32_t fetches; /* a bit for each that it needs */
};

struct probe_meaning {
    uint32_t set; /* its id */
    uint32_t site;
    uint32_t count;
    struct assignment_meaning {
        uint32_t variable;
        struct datum_meaning key, value;
        struct fetch_condition condition;
    } assignments[FETCH_ASSIGNMENTS_MAX];
};

/* The variable's number, with its kinds noted; or a negative errno. */
int meaning_declare(struct catalog *catalog, const char *variable, enum datum_kind key, enum datum_kind value,
                    struct error *error);

/* Gives the probe one more assignment, which shares the fetches that it has. */
int meaning_add(struct probe_meaning *meaning, struct probe *probe, uint32_t variable,
                const struct readout *readout, struct names *literals, struct error *error);

enum {
    SPELLED_SIZE = 2 * FETCH_TEXT_BYTES_MAX + 1,
};

/* One assignment of one hit. */
struct hit_assignment {
    struct assignment assignment; /* its strings are in here, or are literals */
    enum miss missed;             /* MISS_KINDS if it was not */
    char key[SPELLED_SIZE], text[SPELLED_SIZE];
};

/* Returns how many assignments the hit made or missed, which it gives last first. Of two to one variable and
 * key, the later counts. */
size_t meaning_read(const struct probe_meaning *meaning, const struct values_record *record,
                    const struct names *literals, struct hit_assignment read[FETCH_ASSIGNMENTS_MAX]);
