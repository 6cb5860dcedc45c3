/* What the commands that check have in common: their options, and the loop from sources to printed results.
 */
#pragma once

#include "cli/settings.h"
#include "detect/checker.h"
#include "trace/input.h"

/* Opens the command's operands as traces, whole. */
int check_open_traces(const struct args *args, struct catalog *catalog, struct input **input,
                      struct error *error);

/* An order over all the input's sources, for commands that walk a trace themselves. */
struct order *check_order_for(const struct catalog *catalog, struct input *input, enum trace_clock clock,
                              int64_t epsilon_ns);

/* For when the order has been read to its end. */
void check_warn_of_cycles(struct order *order);

enum tending {
    TEND_GO_ON,
    TEND_INTERRUPT, /* stop; the rest is a doubt */
    TEND_ENOUGH,    /* stop; what has been read is all that was asked for */
};

struct check_job {
    struct check_settings *settings;
    const struct catalog *catalog;
    struct order *order;
    const struct input *input; /* for a progress bar; NULL for a live run, which has a status line */
    bool print_events;         /* if there is no predicate */
    /* May be NULL. It is called before each read, and may add sources to the order. It returns a tending, or
     * a negative errno. */
    int (*tend)(struct check_job *job, struct error *error);
};

/* Reads the order to its end, printing results as they come and then the summary. Returns an exit_status or a
 * negative errno. */
int check_run(struct check_job *job, struct error *error);

void check_say_warnings(const struct summary *summary);
int check_exit_status(enum verdict verdict);

/* Opens the command's operands and checks them for the goal. */
int check_run_traces(const struct args *args, enum detector_goal goal, struct error *error);

/* Reads one live source to its end, with settings that are marked live and resolved. With predicates it
 * prints findings as they come, and then the summary; without, it prints the events if `print_events`, and
 * says on stderr what was recorded. Returns an exit_status or a negative errno. It returns before the source
 * ends only on an error or with --first. */
int check_run_live(struct check_settings *settings, const struct catalog *catalog, struct source *source,
                   bool print_events, struct error *error);
