/* A finding's space-time diagram in characters: a lane for each process, and time running to the right. */
#pragma once

#include "report/printer.h"

enum {
    CAST_PROCESSES_MAX = 8,
    CAST_MESSAGES_MAX = 4
};

/* The little that the text shows of a finding. The diagram numbers the messages from 1. */
struct cast {
    uint32_t processes[CAST_PROCESSES_MAX];
    const struct exchange *messages[CAST_MESSAGES_MAX];
    size_t process_count, message_count;
    unsigned name_columns;
};

/* Draws nothing, and returns false, if the terminal is too narrow or the snapshot has no place in time. */
bool diagram_draw(const struct printer *printer, const struct result *result, const struct cast *cast);
