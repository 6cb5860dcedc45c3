/* Writes events as trace lines. Every line is an event; what else a reader needs to reach the same verdict
 * rides in extra keys. It borrows the catalog, which must be complete, and the descriptor. */
#pragma once

#include "trace/bytes.h"
#include "trace/source.h"

/* What was found out about an event when it was put in order. */
struct line_context {
    uint64_t index; /* 1 for its process's first event */
    struct stamp hlc;
    uint32_t sender; /* of what it receives; ID_NONE if that is not known */
    uint64_t sender_index;
    const char *peer; /* the other end of its socket, or NULL */
};

struct line_printer;

/* `path` is for messages. */
struct line_printer *line_printer_new(const struct catalog *catalog, int fd, const char *path);

/* A send must come before its receives. */
int line_printer_event(struct line_printer *printer, const struct event *event,
                       const struct line_context *context, struct error *error);
void line_printer_doubt(struct line_printer *printer, const struct doubt *doubt);
int line_printer_finish(struct line_printer *printer, struct error *error);
void line_printer_free(struct line_printer *printer);

/* Adds the object that a line has under "set". */
void line_put_set(struct bytes *out, const struct catalog *catalog, const struct assignment *assignments,
                  size_t count);
