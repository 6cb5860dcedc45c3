/* The recent past of the variables that a predicate reads with its free key, key by key. It lies beside a
 * timeline, which has the events and all other variables. A process that never set a key takes no room in it.
 * Zero it, then set `timeline`, which it borrows. */
#pragma once

#include "base/hash.h"
#include "detect/window/causality.h"
#include "predicate/bounds.h"

struct key;
struct tally;

/* What one process has set for one key. The first update is in force from as far back as matters. */
struct holder {
    struct key *key;
    uint32_t process;
    uint32_t position; /* among the process's holders */
    uint32_t count, capacity;
    struct update *updates;
    int64_t *rows; /* of full width; slots without the free key are 0 */
    struct provenance *provenances;
};

struct key {
    struct wide_hash hash;
    size_t position; /* in `all` */
    ARRAY(struct holder *) holders;

    /* Its own chain of custody (see custody.h), in which a gap longer than the skew also orders two spells.
     */
    uint64_t chain;
    uint32_t active_count;
    uint32_t releaser;
    uint64_t release_index;
    int64_t released_ns; /* the latest of any */

    bool busy;
    bool ruled_out; /* set by its user; any update resets it */
    bool known;     /* likewise, but never reset */
    struct tally *tally;
    char text[];
};

struct holders {
    ARRAY(struct holder *) all;
};

struct keys {
    struct timeline *timeline;
    ARRAY(struct key *) all;
    ARRAY(struct key *) busy; /* an update adds its key, and the user takes it out */
    struct map positions;
    ARRAY(struct holders) by_process;
    struct causality causality;
    ARRAY(struct choices) choices, alone;
};

/* After the timeline has had the steps. No later question may be about more skew than `skew_ns`. */
void keys_push(struct keys *keys, const struct step *steps, size_t count, int64_t skew_ns);
void keys_make_busy(struct keys *keys, struct key *key);

/* Whether the key's own values from `floor_ns` on show that the predicate is never true for it. */
bool keys_rule_out(struct keys *keys, const struct key *key, const struct binding *binding, int64_t floor_ns);

enum key_state {
    KEY_CHANGING,
    KEY_STEADY, /* only its latest values are left */
    KEY_BLANK,  /* and those are all 0 */
};

/* As timeline_forget. */
enum key_state keys_forget(const struct keys *keys, struct key *key, int64_t floor_ns);

/* The caller takes it out of `busy`. */
void keys_drop(struct keys *keys, struct key *key);

void keys_mark_strings(const struct keys *keys);
void keys_free(struct keys *keys);
