/* The attach command's line, parsed. */
#pragma once

#include "capture/capture.h"
#include "capture/sockets.h"
#include "cli/args.h"
#include "cli/settings.h"
#include "trace/writer.h"

extern const struct option_spec attach_options[];

struct attach_line {
    struct check_settings settings;
    struct writer_options output; /* its path is NULL without -o */
    const char *const *command;   /* what follows "--", or NULL */
    bool messages;
    struct socket_options sockets;

    /* It lacks the modules. With a command, its last target is that, and has no pid yet. */
    struct capture_options capture;
    ARRAY(struct capture_target) targets;
    ARRAY(struct capture_init) inits;
    const char **vars, **watches;
    ARRAY(char *) strings;
};

/* Refuses whatever is wrong on its face, before anything is started. Free the line also after a failure. */
int attach_line_read(const struct args *args, struct attach_line *line, struct error *error);
void attach_line_free(struct attach_line *line);
