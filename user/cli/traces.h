/* Runs on a NATS server, as the command line names them. */
#pragma once

#include "cli/args.h"
#include "fleet/url.h"
#include "trace/input.h"

/* Parses a word of the command line, and wipes its secrets there. Free the URL also after a failure. */
int traces_take_url(const char *word, struct run_url *url, struct error *error);

/* Opens the operands as whole traces. One that names a run stands for what its server has of it now. */
int traces_open(const struct args *args, struct catalog *catalog, struct input **input, struct error *error);

/* traces_open does this itself. `input` may be NULL. */
void traces_warn_of_lookalikes(const struct catalog *catalog, const struct input *input);
