/* Cuts clips out of a trace in one pass: the few things that a process did just before and just after a given
 * event. Memory follows the clips that were asked for, not the length of the trace, and each step costs a
 * constant beyond what it adds to clips. */
#pragma once

#include "base/array.h"
#include "order/step.h"

/* A clip follows the changes of one variable, or one of these. Each has a reach of its own, so that chatter
 * cannot push a rare change of value out of the picture. */
#define SUBJECT_MESSAGES (ID_NONE - 1)
#define SUBJECT_LIFE     (ID_NONE - 2)

struct sighting {
    uint64_t index;
    int64_t at_ns;
    uint16_t flags; /* the event's */
    uint32_t site;
    int64_t value; /* the variable's new one */
    char *text;    /* or its new string */
    /* The send that a receive depends on; `sender` is ID_NONE if there is none. */
    uint32_t sender;
    uint64_t send_index;
    int64_t sent_ns;
};

struct clip {
    uint32_t process, subject;
    uint64_t index; /* it has up to `reach` sightings at or before this event, and as many after */
    size_t reach;
    ARRAY(struct sighting) sightings;
    bool more_before, more_after;
    const char *key; /* the variable's, or NULL; it is borrowed */
};

void clip_free(struct clip *clip);

struct clipper;

struct clipper *clipper_new(void);

/* Call it before the first push. The clip stays the caller's, must not move, and is whole after the finish.
 */
void clipper_ask(struct clipper *clipper, struct clip *clip);
void clipper_push(struct clipper *clipper, const struct step_batch *batch);
void clipper_finish(struct clipper *clipper);
void clipper_free(struct clipper *clipper);
