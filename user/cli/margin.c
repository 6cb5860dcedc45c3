#include "cli/checking.h"
#include "cli/commands.h"

static int run_margin(const struct args *args, struct error *error)
{
    return check_run_traces(args, GOAL_MARGIN, error);
}

const struct command margin_command = {
    .name = "margin",
    .summary = "Find the least clock skew at which a bad state is possible",
    .usage = "margin TRACE... -e PREDICATE [OPTION]...",
    .examples = "# How far must clocks drift apart before two nodes can lead at once?\n"
                "hlctrace margin run.hlct -e 'count(leader) >= 2'\n",
    .tables = {predicate_options, format_options},
    .run = run_margin,
};
