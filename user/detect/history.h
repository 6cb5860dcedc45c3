/* The latest receives and assignments of each process, from which a finding gets its surroundings. It keeps a
 * bounded number from below the watermark. A zeroed history is empty. */
#pragma once

#include "base/array.h"
#include "detect/result.h"

struct process_history {
    RING(struct exchange) receives; /* `sender` is ID_NONE where the send is not known */
    RING(struct change) changes;
    bool any_unmatched;
};

struct history {
    ARRAY(struct process_history) processes;
    RING(struct change) exits; /* of the processes that are still remembered */
    int64_t watermark_ns;
    size_t untrimmed; /* steps */
};

/* What the processes that matter did around a snapshot. A zeroed one is empty. */
struct surroundings {
    ARRAY(struct exchange) exchanges;
    ARRAY(struct change) changes;
    ARRAY(struct exchange) unmatched; /* for each process, its last such receive in the snapshot */
};

void history_push(struct history *history, const struct catalog *catalog, const struct step_batch *batch);

/* Whether what came just before the snapshot is still remembered. */
bool history_reaches(const struct history *history, const struct finding *finding);
void history_gather(const struct history *history, const struct finding *finding,
                    struct surroundings *around);

void surroundings_free(struct surroundings *around);
void history_free(struct history *history);
