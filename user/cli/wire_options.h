/* The options of the attach command that concern the wire. */
#pragma once

#include "capture/sockets.h"
#include "cli/args.h"

extern const struct option_spec wire_options[];

/* The result borrows from `args`. */
int wire_options_read(const struct args *args, struct socket_options *options, struct error *error);
